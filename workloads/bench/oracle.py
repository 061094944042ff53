"""DuckDB's part in suites.py, in a process of its own.

    oracle.py queries DIRECTORY SUITE | answer QUERY.sql | rows QUERY.sql
    oracle.py check|resembles QUERY.sql RESULT.parquet | time QUERY.sql CAP_MIB
    oracle.py copy TABLE.parquet COPY.parquet

Linux counts a parent's peak memory towards that of a child, so the driver itself must not load DuckDB or hold rows.
"""

import importlib.resources
import json
import math
import pickle
import sys
import tempfile
import time
from decimal import Decimal
from pathlib import Path
from typing import cast

import duckdb
from answers import Answer, Row, answer
from peers import quoted
from racing import THREADS


def connect(directory: Path, scratch: str) -> duckdb.DuckDBPyConnection:
    """A database with a view of each table in the directory."""
    db = duckdb.connect(config={"temp_directory": scratch, "autoinstall_known_extensions": False})
    db.execute("set enable_progress_bar = false")
    for path in directory.glob("*.parquet"):
        db.execute(f"create view {path.stem} as from {quoted(str(path))}")
    return db


def write_queries(suite: str, directory: Path) -> None:
    """Writes each query as qN.sql. Those of DuckDB's extensions have the specifications' validation parameters."""
    package = Path(str(importlib.resources.files(f"duckdb_extension_{suite}")))
    db = duckdb.connect()
    db.execute(f"load {quoted(str(next(package.rglob('*.duckdb_extension'))))}")
    for number, sql in db.execute(f"select query_nr, query from {suite}_queries()").fetchall():
        (directory / f"q{number}.sql").write_text(sql)


def cached_answer(query: Path, scratch: str) -> Answer:
    path = query.with_suffix(".answer")
    if not path.exists():
        db, sql = connect(query.parent, scratch), query.read_text()
        is_float = [kind in ("FLOAT", "DOUBLE") for _, kind, *_ in db.execute(f"describe {sql}").fetchall()]
        unfinished = Path(scratch, "answer")
        unfinished.write_bytes(pickle.dumps(answer(sql, is_float, lambda text: db.execute(text).fetchall())))
        unfinished.rename(path)
    cached: Answer = pickle.loads(path.read_bytes())
    return cached


def difference(query: Path, result: str, scratch: str) -> str | None:
    rows = duckdb.connect().execute(f"from read_parquet({quoted(result)})")
    return cached_answer(query, scratch).difference(len(rows.description), rows.fetchall())


def resemblance(query: Path, result: str, scratch: str) -> str | None:
    """Like `difference`, for an engine that rounds decimals in its own way and may not keep its files in order."""

    def loosened(rows: list[Row]) -> list[Row]:
        return sorted(
            (tuple(float(value) if isinstance(value, Decimal) else value for value in row) for row in rows), key=str
        )

    def is_close(one: object, other: object) -> bool:
        are_numbers = isinstance(one, float | int) and isinstance(other, float | int)
        return (
            math.isclose(cast(float, one), cast(float, other), rel_tol=1e-4, abs_tol=0.01)
            if are_numbers
            else one == other
        )

    expected = cached_answer(query, scratch)
    found = loosened(duckdb.connect().execute(f"from read_parquet({quoted(result)})").fetchall())
    allowed = loosened([row for tie in expected.ties for row in tie])
    if len(found) != expected.rows:
        return f"{len(found)} rows, expected {expected.rows}"
    for row in found:
        matches = (at for at, other in enumerate(allowed) if len(row) == len(other) and all(map(is_close, row, other)))
        if (at := next(matches, None)) is None:
            return f"unexpected row {row}"
        del allowed[at]
    return None


def seconds(query: Path, cap_mib: int, scratch: str) -> float:
    """Runs a query as spilljoin does, from Parquet to Parquet."""
    db = connect(query.parent, scratch)
    db.execute(f"set threads = {THREADS}; set memory_limit = '{cap_mib}MiB'")
    select = query.read_text().strip().removesuffix(";")
    started = time.perf_counter()
    db.execute(f"copy ({select}\n) to {quoted(f'{scratch}/result.parquet')}")
    return time.perf_counter() - started


def main(arguments: list[str]) -> None:
    with tempfile.TemporaryDirectory(dir=Path(arguments[1]).parent) as scratch:
        match arguments:
            case ["queries", directory, suite]:
                write_queries(suite, Path(directory))
            case ["answer", query]:
                cached_answer(Path(query), scratch)
            case ["rows", query]:
                print(cached_answer(Path(query), scratch).rows)
            case ["check", query, result]:
                print(json.dumps(difference(Path(query), result, scratch)))
            case ["resembles", query, result]:
                print(json.dumps(resemblance(Path(query), result, scratch)))
            case ["time", query, cap_mib]:
                print(json.dumps(seconds(Path(query), int(cap_mib), scratch)))
            case ["copy", table, copy]:
                duckdb.read_parquet(table).write_parquet(f"{scratch}/copy")
                Path(scratch, "copy").rename(copy)
            case _:
                sys.exit(__doc__)


if __name__ == "__main__":
    main(sys.argv[1:])
