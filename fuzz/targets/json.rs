//! Fuzzes the parser of lines of JSON.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| spilljoin_formats::fuzz_json(data));
