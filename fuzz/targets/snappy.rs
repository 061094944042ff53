//! Fuzzes the parser of Snappy streams.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| spilljoin_formats::fuzz_snappy(data));
