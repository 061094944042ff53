"""DuckDB's part in suites.py, in a process of its own.

    oracle.py queries DIRECTORY SUITE | answer QUERY.sql | rows QUERY.sql
    oracle.py check QUERY.sql RESULT.parquet | time QUERY.sql CAP_MIB

Linux counts a parent's peak memory towards that of a child, so the driver itself must not load DuckDB or hold rows.
"""

import importlib.resources
import json
import pickle
import sys
import tempfile
import time
from pathlib import Path

import duckdb
from answers import Answer, answer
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
            case ["time", query, cap_mib]:
                print(json.dumps(seconds(Path(query), int(cap_mib), scratch)))
            case _:
                sys.exit(__doc__)


if __name__ == "__main__":
    main(sys.argv[1:])
