"""Passes files through a join, and has pyarrow and DuckDB compare: other_readers.py BINARY [DIRECTORY...]."""

import csv
import subprocess
import sys
import tempfile
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.csv
import pyarrow.json
import pyarrow.parquet as pq

BINARY = sys.argv[1]
ROWS = """
    select range as k, range % 3 = 0 as flag, range::utinyint as tiny, (range * 1e15)::hugeint::decimal(30, 4) as huge,
        (range / 7)::decimal(9, 2) as money, range / 7 as ratio, nullif(range::varchar, '5') || 'é,"' as text,
        date '2024-01-01' + range::int as day, timestamp '9999-12-31' - to_seconds(range) as late,
        timestamptz '2024-01-01 00:00:00+02' as zoned, time '12:00:00' + to_seconds(range) as clock,
        md5(range::varchar)::uuid as id, to_months(range::int) + to_days(2) as span,
        json_object('a', range) as document,
        'b'::enum('a', 'b') as category, [range, null] as list,
        {'x': [{'y': range}]} as nested, map {range: 'v'} as map
    from range(200)
"""


def join(*arguments):
    done = subprocess.run([BINARY, "join", *map(str, arguments), "--nulls-equal"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def pass_through(path, key, output, *flags):
    """Every row has itself as a partner, so a semi join returns them all."""
    join(path, path, "--on", key, "--how", "semi", "-o", output, *flags)


def same_in_duckdb(first, second):
    types = [duckdb.sql(f"from '{path}'").types for path in (first, second)]
    assert types[0] == types[1], types
    for a, b in ((first, second), (second, first)):
        assert duckdb.sql(f"select count(*) from (from '{a}' except all from '{b}')").fetchall() == [(0,)]


def cells(table):
    """Sorted rows. Timestamps become numbers, since Python's stop at the year 9999."""
    columns = [c.cast(pa.int64()) if pa.types.is_timestamp(c.type) else c for c in table.columns]
    return sorted(map(repr, zip(*(column.to_pylist() for column in columns), strict=True)))


def check_parquet(path, scratch):
    file = pq.ParquetFile(path)
    keys = [field.name for field in file.schema_arrow if not pa.types.is_nested(field.type) and "," not in field.name]
    if not keys:
        return
    pass_through(path, keys[0], scratch / "out.parquet")
    found = pq.read_table(scratch / "out.parquet")
    from_spark = any(key.startswith(b"org.apache.spark") for key in file.metadata.metadata or {})
    expected = pq.read_table(path, coerce_int96_timestamp_unit="us")
    for index, field in enumerate(expected.schema):
        if from_spark and field.type == pa.timestamp("us"):
            expected = expected.set_column(index, field.name, expected[index].cast(pa.timestamp("us", "UTC")))
    assert found.schema.names == expected.schema.names
    assert found.schema.types == expected.schema.types, (found.schema, expected.schema)
    if path.name == "int96_from_spark.parquet":
        # Both other readers overflow on its last value, which Spark wrote as a day in the year 290000.
        day = duckdb.sql("select epoch_us(timestamp '290000-12-30 23:00:00')").fetchall()[0][0]
        expected = pa.table({"a": [*expected[0].cast(pa.int64()).to_pylist()[:-1], day]})
    assert cells(found) == cells(expected)


def check_csv(path, scratch):
    def read(path):
        with open(path, newline="", encoding="utf-8-sig") as file:
            return list(csv.reader(file))

    header, *rows = read(path)
    pass_through(path, header[0], scratch / "out.csv")
    pass_through(path, header[0], scratch / "out.parquet")
    assert read(scratch / "out.csv")[0] == header and sorted(read(scratch / "out.csv")[1:]) == sorted(rows)
    assert sorted(
        [cell or "" for cell in row] for row in duckdb.sql(f"from '{scratch}/out.parquet'").fetchall()
    ) == sorted(rows)


def check_duckdbs_files(scratch):
    for options in ("", ", parquet_version v2", ", compression zstd", ", compression brotli", ", compression lz4"):
        duckdb.sql(f"copy ({ROWS}) to '{scratch}/in.parquet' (format parquet{options})")
        pass_through(scratch / "in.parquet", "id", scratch / "out.parquet")
        same_in_duckdb(scratch / "in.parquet", scratch / "out.parquet")


def check_pyarrows_files(scratch):
    table = duckdb.sql(f"select * exclude (span, id, document, late) from ({ROWS})").to_arrow_table()
    for options in ({}, {"use_deprecated_int96_timestamps": True, "store_schema": False}, {"data_page_version": "2.0"}):
        pq.write_table(table, scratch / "in.parquet", **options)
        check_parquet(scratch / "in.parquet", scratch)
    for create, codec in ((pa.ipc.new_file, "lz4"), (pa.ipc.new_stream, "zstd")):
        with create(scratch / "in.arrow", table.schema, options=pa.ipc.IpcWriteOptions(compression=codec)) as writer:
            writer.write_table(table, max_chunksize=64)
        pass_through(scratch / "in.arrow", "category", scratch / "out.arrow")
        assert cells(pa.ipc.open_file(scratch / "out.arrow").read_all()) == cells(table)


def check_every_output_format(scratch):
    rows = "select range k, range * range % 1000 few, hash(range)::varchar || ',\"é' as text from range(300000)"
    duckdb.sql(f"copy ({rows}) to '{scratch}/in.parquet'")
    expected = pq.read_table(scratch / "in.parquet")
    readers = {
        "csv": pyarrow.csv.read_csv,
        "tsv": lambda path: pyarrow.csv.read_csv(path, parse_options=pyarrow.csv.ParseOptions(delimiter="\t")),
        "jsonl": pyarrow.json.read_json,
        "parquet": pq.read_table,
        "arrow": lambda path: pa.ipc.open_file(path).read_all(),
    }
    outputs = [(f"{name}{suffix}", ()) for name in ("csv", "tsv", "jsonl") for suffix in ("", ".gz", ".zst")]
    outputs += [("parquet", ("--compression", codec)) for codec in ("snappy", "gzip", "zstd", "none")]
    for extension, flags in [*outputs, ("arrow", ()), ("arrow", ("--compression", "zstd"))]:
        path = scratch / f"out.{extension}"
        pass_through(scratch / "in.parquet", "k", path, "--memory", "128MiB", *flags)
        assert readers[extension.split(".")[0]](path).sort_by("k").equals(expected), extension
        if extension != "arrow":
            same_in_duckdb(scratch / "in.parquet", path)


def main():
    samples = [path for directory in sys.argv[2:] for path in sorted(Path(directory).rglob("*"))]
    checks = [(check, ()) for check in (check_duckdbs_files, check_pyarrows_files, check_every_output_format)]
    checks += [(check_parquet, (path,)) for path in samples if path.suffix == ".parquet"]
    checks += [(check_csv, (path,)) for path in samples if path.suffix == ".csv"]
    failed = 0
    for check, arguments in checks:
        with tempfile.TemporaryDirectory() as scratch:
            try:
                check(*arguments, Path(scratch))
            except (AssertionError, pa.ArrowException, duckdb.Error) as error:
                failed += 1
                print(check.__name__, *arguments, repr(error)[:1500])
    print(f"{len(checks) - failed} of {len(checks)} checks right")
    return failed


if __name__ == "__main__":
    sys.exit(1 if main() else 0)
