//! Fuzzes the parser of the cluster's messages.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| spilljoin_cluster::fuzz_messages(data));
