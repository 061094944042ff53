"""Prints how many rows each other reader finds in a job's directory, or that it fails: FORMAT DIRECTORY."""

import sys

import duckdb
import polars
import pyarrow.csv
import pyarrow.dataset


def readers(form, directory):
    pattern = f"{directory}/*.{form}"
    two_line_values = pyarrow.csv.ParseOptions(newlines_in_values=True)
    arrow_format = {"csv": pyarrow.dataset.CsvFileFormat(two_line_values), "jsonl": "json"}.get(form, form)
    scan = {
        "parquet": polars.scan_parquet,
        "csv": lambda path: polars.scan_csv(path, infer_schema=False),
        "jsonl": polars.scan_ndjson,
        "arrow": polars.scan_ipc,
    }[form]
    yield "polars pattern", lambda: len(scan(pattern).collect())
    yield "pyarrow directory", lambda: len(pyarrow.dataset.dataset(directory, format=arrow_format).to_table())
    if form == "parquet":
        yield "polars directory", lambda: len(scan(directory).collect())
    if form != "arrow":
        yield "duckdb pattern", lambda: len(duckdb.sql(f"from '{pattern}'").fetchall())


for name, count in readers(*sys.argv[1:]):
    try:
        print(name, count())
    except Exception:
        print(name, "fails")
