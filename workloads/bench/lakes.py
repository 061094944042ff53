"""Measures joins of Delta and Iceberg tables beside those of their Parquet files, and `--partition-by`."""

import argparse
import multiprocessing
import os
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import racing
from racing import THREADS, Entrant, cell, execute, print_table
from tpcgen import generate

FACTOR = 2
TABLES = ("lineitem", "orders")
KINDS = ("parquet", "delta", "iceberg")
FILE_BYTES = 64 << 20
JOIN_CAP_MIB, PARTITION_CAP_MIB = 256, 128
# The date is a column of the folders, so the others tell whether each row is in the right one.
DIGEST = "select count(*), sum(hash(o_orderkey, o_orderdate, o_comment{})) from {}"


def apart(work: Callable[..., Any], *arguments: Any) -> Any:
    """Runs in another process, since a child's peak memory would include that of large libraries here."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(work, arguments)


def make_tables(data: Path, factor: float) -> None:
    """`deltalake` writes each table. The folder and the Iceberg table have links to the same files."""
    import pyarrow.dataset
    from deltalake import DeltaTable, write_deltalake
    from pyiceberg.catalog.sql import SqlCatalog

    catalog = SqlCatalog("lake", uri="sqlite:///:memory:", warehouse=data.as_uri())
    catalog.create_namespace("n")
    for name in TABLES:
        generate("tpch", factor, data, name)
        rows = pyarrow.dataset.dataset(data / f"{name}.parquet").scanner().to_reader()
        write_deltalake(data / "delta" / name, rows, target_file_size=FILE_BYTES)
        folder = data / "parquet" / name
        folder.mkdir(parents=True)
        for file in map(Path, DeltaTable(data / "delta" / name).file_uris()):
            os.link(file, folder / file.name)
        schema = pyarrow.dataset.dataset(folder).schema
        table = catalog.create_table(f"n.{name}", schema, location=(data / "iceberg" / name).as_uri())
        table.add_files([file.as_uri() for file in folder.iterdir()])


def digest(source: str, more_columns: str = "") -> Any:
    import duckdb

    return duckdb.connect().execute(DIGEST.format(more_columns, source)).fetchall()


def run(entrant: Entrant, command: list[str], options: argparse.Namespace) -> None:
    os.sync()
    limits = ["--memory", f"{entrant.cap_mib}MiB", *entrant.flags] if entrant.cap_mib else []
    ended = execute(command + limits, options.timeout)
    if ended.failure or ended.peak_mib > (entrant.cap_mib or float("inf")):
        sys.exit(f"{entrant.engine}: {ended.failure or 'broke its cap'}")
    entrant.seconds.append(ended.seconds)
    entrant.peak_mib = max(entrant.peak_mib, ended.peak_mib)


def measure_joins(data: Path, options: argparse.Namespace) -> None:
    output, more = data / "result.parquet", ", l_linenumber, l_comment"
    joined = f"'{data}/lineitem.parquet' join '{data}/orders.parquet' on l_orderkey = o_orderkey"
    expected, entrants = apart(digest, joined, more), [Entrant(kind, JOIN_CAP_MIB) for kind in KINDS]
    for number in range(options.runs):
        for entrant in entrants:
            inputs = [str(data / entrant.engine / name) for name in TABLES]
            run(entrant, [options.binary, "join", *inputs, "--on", "l_orderkey=o_orderkey", "-o", str(output)], options)
            if number == 0 and apart(digest, f"'{output}'", more) != expected:
                sys.exit(f"{entrant.engine}: wrong result")
            output.unlink()
    rows = [[own.engine, cell(own), f"{own.median / entrants[0].median:.2f}"] for own in entrants]
    print_table(["Inputs", "Time", "Over Parquet"], rows)


def measure_partitions(data: Path, options: argparse.Namespace) -> None:
    output, source = data / "days", f"'{data}/orders.parquet'"
    copy = f"set threads = {THREADS}; copy (from {source}) to '{output}' (format parquet, partition_by (o_orderdate))"
    commands = {
        "spilljoin": [options.binary, "query", f"from {source}", "--partition-by", "o_orderdate", "-o", f"{output}/"],
        "duckdb": [sys.executable, "-c", "import duckdb, sys; duckdb.connect().execute(sys.argv[1])", copy],
    }
    expected, entrants = apart(digest, source), [Entrant("spilljoin", PARTITION_CAP_MIB), Entrant("duckdb")]
    files = {}
    for number in range(options.runs):
        for entrant in entrants:
            run(entrant, commands[entrant.engine], options)
            if number == 0 and apart(digest, f"'{output}/*/*.parquet'") != expected:
                sys.exit(f"{entrant.engine}: wrong result")
            files[entrant.engine] = len(list(output.glob("*/*.parquet")))
            shutil.rmtree(output)
    print_table(["Writer", "Time", "Files"], [[own.engine, cell(own), str(files[own.engine])] for own in entrants])


def main() -> None:
    options = racing.parser(__doc__, runs=5).parse_args()
    data: Path = (options.dir / "lakes").resolve()
    shutil.rmtree(data, ignore_errors=True)
    data.mkdir(parents=True)
    apart(make_tables, data, FACTOR * options.scale)
    print("Seconds, as median (least–most) / peak MiB.\n")
    measure_joins(data, options)
    measure_partitions(data, options)
    shutil.rmtree(data)


if __name__ == "__main__":
    main()
