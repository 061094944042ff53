//! Fuzzes the parser of Parquet's page headers.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| spilljoin_formats::fuzz_page_headers(data));
