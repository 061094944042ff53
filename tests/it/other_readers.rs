//! Other programs as writers of our inputs, and as readers of our outputs.

use std::process::Command;

use crate::harness::BINARY;

/// The command that runs one of the scripts beside this test crate.
fn script(python: &str, name: &str) -> Command {
    let mut command = Command::new(python);
    command.args(["-B", &format!("{}/tests/{name}", env!("CARGO_MANIFEST_DIR")), BINARY]);
    command
}

#[track_caller]
fn passes(command: &mut Command) {
    let ended = command.output().unwrap();
    assert!(
        ended.status.success(),
        "{}{}",
        String::from_utf8_lossy(&ended.stdout),
        String::from_utf8_lossy(&ended.stderr)
    );
}

#[test]
#[ignore = "needs Python with pyarrow and DuckDB"]
fn other_readers_find_values_and_types_unchanged() {
    // Further directories of files to pass through, separated as in PATH.
    let samples = std::env::var_os("SPILLJOIN_SAMPLES").unwrap_or_default();
    let samples = std::env::split_paths(&samples).filter(|path| path.is_dir());
    passes(script("python3", "other_readers.py").args(samples));
}

#[test]
#[ignore = "needs Python with pyarrow and DuckDB"]
fn spatial_types_variants_and_categories_are_kept() {
    passes(&mut script("python3", "kept_types.py"));
}

#[test]
#[ignore = "needs Python with pyarrow"]
fn huge_pages_are_checked_and_encrypted_ones_are_named() {
    passes(&mut script("python3", "parquet_pages.py"));
}

#[test]
#[ignore = "needs Python with the peers and fastparquet"]
fn current_readers_get_every_value_of_our_parquet() {
    passes(script("python3", "read_back.py").args([
        "pyarrow",
        "duckdb",
        "polars",
        "datafusion",
        "fastparquet",
    ]));
}

#[test]
#[ignore = "needs SPILLJOIN_OLD_PYTHON, a Python with tests/old-readers.txt installed"]
fn older_readers_get_every_value_of_our_parquet() {
    let python = std::env::var("SPILLJOIN_OLD_PYTHON").expect("SPILLJOIN_OLD_PYTHON is set");
    passes(script(&python, "read_back.py").args(["polars", "datafusion"]));
}

#[test]
#[ignore = "needs Python with DuckDB"]
fn expressions_have_duckdbs_values_and_fail_where_it_does() {
    passes(&mut script("python3", "expressions.py"));
    passes(&mut script("python3", "random_expressions.py"));
    passes(&mut script("python3", "function_cases.py"));
}

#[test]
#[ignore = "needs Python with deltalake"]
fn delta_tables_give_the_rows_that_deltalake_reads() {
    passes(&mut script("python3", "delta_tables.py"));
}

#[test]
#[ignore = "needs Python with pyiceberg and chdb"]
fn iceberg_tables_give_the_rows_that_pyiceberg_and_clickhouse_read() {
    passes(&mut script("python3", "iceberg_tables.py"));
}

#[test]
#[ignore = "needs Python with DuckDB, Polars and pyarrow"]
fn other_readers_read_partitioned_folders_back() {
    passes(&mut script("python3", "partitions.py"));
}
