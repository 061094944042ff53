//! pyarrow and DuckDB as writers of our inputs, and as readers of our outputs.

use std::process::Command;

use crate::harness::BINARY;

#[test]
#[ignore = "needs Python with pyarrow and DuckDB"]
fn other_readers_find_values_and_types_unchanged() {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/other_readers.py");
    // Further directories of files to pass through, separated as in PATH.
    let samples = std::env::var_os("SPILLJOIN_SAMPLES").unwrap_or_default();
    let samples = std::env::split_paths(&samples).filter(|path| path.is_dir());
    let ended = Command::new("python3").args(["-B", script, BINARY]).args(samples).output().unwrap();
    assert!(
        ended.status.success(),
        "{}{}",
        String::from_utf8_lossy(&ended.stdout),
        String::from_utf8_lossy(&ended.stderr)
    );
}
