//! Fuzzes the parser of delimited text.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| spilljoin_formats::fuzz_csv(data));
