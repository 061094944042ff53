//! Fuzzes the parser of lines of JSON.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| spilljoin_types::json::fuzz_json(data));
