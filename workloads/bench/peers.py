"""Runs one peer's join, or takes a checksum, in a process of its own: peers.py NAME TASK_AS_JSON.

It prints JSON. A peer's time is its query's alone, without starting Python or importing it.
"""

import json
import os
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

Query = Callable[[], int | None]


@dataclass
class Task:
    output: str | None  # without one, rows are only counted
    cap_mib: int | None
    threads: int
    scratch: str
    left: str = ""
    right: str = ""
    left_key: str = ""
    right_key: str = ""
    how: str = "inner"
    as_of: tuple[str, str] | None = None
    right_end: str | None = None
    also: str | None = None
    implied: str | None = None
    query: str | None = None  # it and its tables take the place of the two inputs
    tables: dict[str, str] = field(default_factory=dict)
    order: tuple[str, ...] = ()  # the terms of the query's `order by`, which the output must follow

    @property
    def inputs(self) -> list[Path]:
        return [Path(path) for path in self.tables.values() or (self.left, self.right)]

    @property
    def condition(self) -> str:
        if self.right_end:
            return f"{self.left_key} between {self.right_key} and {self.right_end}" + (
                f" and {self.also}" if self.also else ""
            )
        return f"{self.left_key} = {self.right_key}" + (f" and {' >= '.join(self.as_of)}" if self.as_of else "")

    @property
    def files(self) -> list[Path]:
        return [file for path in self.inputs for file in (path.rglob("*.parquet") if path.is_dir() else [path])]

    def sql(self, left: str, right: str) -> str:
        columns = "*" if self.output else "count(*)"
        how = f"asof {self.how}" if self.as_of else self.how
        return f"select {columns} from {left} l {how} join {right} r on {self.condition}"

    def duckdb_sql(self) -> str:
        def source(path: str) -> str:
            return quoted(f"{path}/*/*.parquet" if os.path.isdir(path) else path)

        if self.query:
            named = ", ".join(f"{name} as not materialized (from {quoted(path)})" for name, path in self.tables.items())
            has_own = self.query.lower().startswith("with")
            return f"with {named}, {self.query[len('with') :]}" if has_own else f"with {named} {self.query}"
        return self.sql(source(self.left), source(self.right)) + (f" and {self.implied}" if self.implied else "")


def format_of(path: str | None) -> str:
    return next((name for name in ("csv", "jsonl") if f".{name}" in os.path.basename(path or "")), "parquet")


def quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def duckdb_query(task: Task) -> Query:
    import duckdb

    db = duckdb.connect(
        config={"threads": task.threads, "preserve_insertion_order": bool(task.order), "temp_directory": task.scratch}
    )
    db.execute("set enable_progress_bar = false")
    formats = {"csv": "header", "jsonl": "format json", "parquet": "format parquet, compression snappy"}
    options = formats[format_of(task.output)]
    if task.cap_mib:
        db.execute(f"set memory_limit = '{task.cap_mib}MiB'")
        options += ", row_group_size 2048" if "wide" in os.path.basename(task.left) else ""
    select = task.duckdb_sql()
    statement = f"copy ({select}) to {quoted(task.output)} ({options})" if task.output else select
    return lambda: int(db.execute(statement).fetchall()[0][0])


def polars_query(task: Task) -> Query:
    os.environ.update(POLARS_MAX_THREADS=str(task.threads), POLARS_TEMP_DIR=task.scratch)
    if task.cap_mib:
        os.environ["POLARS_OOC_MEMORY_BUDGET_MB"] = str(task.cap_mib)
    import polars as pl

    def scan(path: str, key: str) -> pl.LazyFrame:
        match format_of(path), format_of(task.output):
            case "csv", "csv":
                # Like spilljoin, it is spared parsing values that are only passed on.
                return pl.scan_csv(path, infer_schema=False, schema_overrides={key: pl.Int64})
            case "csv", _:
                return pl.scan_csv(path, try_parse_dates=True)
            case "jsonl", _:
                return pl.scan_ndjson(path)
        return pl.scan_parquet(path)

    def join(left: pl.LazyFrame, right: pl.LazyFrame) -> pl.LazyFrame:
        if task.right_end:
            key = pl.col(task.left_key)
            return left.join_where(right, key >= pl.col(task.right_key), key <= pl.col(task.right_end))
        if task.as_of:
            left_on, right_on = task.as_of
            # It gives only one of the keys, so the right one is copied. It also needs sorted inputs.
            return left.sort(left_on).join_asof(
                right.with_columns(by=task.right_key).sort(right_on),
                left_on=left_on,
                right_on=right_on,
                by_left=task.left_key,
                by_right="by",
                coalesce=False,
                check_sortedness=False,
            )
        return left.join(
            right,
            left_on=task.left_key,
            right_on=task.right_key,
            how="left" if task.how == "left" else "anti" if task.how == "anti" else "inner",
            coalesce=False,
            maintain_order="none",
        )

    def query() -> int | None:
        if task.query:
            frames = {name: pl.scan_parquet(path) for name, path in task.tables.items()}
            joined = pl.SQLContext(frames).execute(task.query, eager=False)
        else:
            joined = join(scan(task.left, task.left_key), scan(task.right, task.right_key))
        if not task.output:
            return int(joined.select(pl.len()).collect(engine="streaming").item())
        match format_of(task.output):
            case "csv":
                joined.sink_csv(task.output, maintain_order=False, engine="streaming")
            case "jsonl":
                joined.sink_ndjson(task.output, maintain_order=False, engine="streaming")
            case _:
                joined.sink_parquet(
                    task.output, compression="snappy", maintain_order=bool(task.order), engine="streaming"
                )
        return None

    return query


def clickhouse_query(task: Task) -> Query:
    """It competes only from Parquet to CSV."""
    import chdb

    select = task.sql(f"file({quoted(task.left)})", f"file({quoted(task.right)})")
    target = f"file({quoted(task.output or '')}, CSVWithNames)"
    statement = f"insert into function {target} {select} settings max_threads = {task.threads}"

    def query() -> None:
        chdb.query(statement)

    return query


def floor_query(task: Task) -> Query:
    """Reads the inputs' bytes, and writes as many as the result has."""
    size, buffer = os.path.getsize(task.output) if task.output else 0, bytearray(1 << 20)
    if task.output:
        # Like every engine, it starts with the last result's pages free.
        os.remove(task.output)

    def query() -> None:
        for path in task.files:
            with open(path, "rb", buffering=0) as file:
                while file.readinto(buffer):
                    pass
        with open(os.path.join(task.scratch, "floor"), "wb", buffering=0) as out:
            for _ in range(size // len(buffer)):
                out.write(buffer)

    return query


def order_checksum_sql(task: Task, types: dict[str, str], of_output: bool) -> str:
    """A sum over each row's position and sort key. Rows with equal keys may change places without changing it."""
    keys = ", ".join(f"{name}::{types[name]}" for name, *_ in map(str.split, task.order))
    if of_output:
        place = (
            "row_number() over (order by filename, file_row_number)"
            if "*" in (task.output or "")
            else "file_row_number + 1"
        )
        rows = f"select *, {place} as place from read_parquet({quoted(task.output or '')})"
    else:
        rows = f"select *, row_number() over (order by {', '.join(task.order)}) as place from ({task.duckdb_sql()})"
    return f"select coalesce(sum(hash(place::bigint, {keys})), 0) from ({rows})"


def checksum(task: Task, of_output: bool) -> list[int]:
    """The rows, an order-free sum over all columns, and a sum over any order: of the output, or of DuckDB's result."""
    import duckdb

    db = duckdb.connect(config={"temp_directory": task.scratch})
    db.execute("set enable_progress_bar = false")
    rows = task.duckdb_sql()
    if not task.output:
        return [int(db.execute(rows).fetchall()[0][0]), 0]
    columns = db.execute(f"describe {rows}").fetchall()
    if of_output:
        types = ", ".join(f"{quoted(name)}: {quoted(kind)}" for name, kind, *_ in columns)
        path = quoted(task.output)
        rows = {
            "csv": f"from read_csv({path}, header = true, auto_detect = false, columns = {{{types}}})",
            "jsonl": f"from read_ndjson({path}, columns = {{{types}}})",
            "parquet": f"from {path}",
        }[format_of(task.output)]
    values = ", ".join(f'"{name}"::{kind}' for name, kind, *_ in columns)
    found = db.execute(f"select count(*), coalesce(sum(hash({values})), 0) from ({rows})").fetchall()[0]
    if task.order:
        found += db.execute(order_checksum_sql(task, {name: kind for name, kind, *_ in columns}, of_output)).fetchall()[
            0
        ]
    return [int(number) for number in found]


QUERIES = {"duckdb": duckdb_query, "polars": polars_query, "clickhouse": clickhouse_query, "floor": floor_query}


def main(name: str, task: Task) -> None:
    if name in ("expected", "found"):
        print(json.dumps(checksum(task, name == "found")))
        return
    if name == "rows":
        import pyarrow.parquet

        print(pyarrow.parquet.read_metadata(task.output).num_rows)
        return
    query = QUERIES[name](task)
    started = time.perf_counter()
    count = query()
    print(json.dumps({"seconds": time.perf_counter() - started, "count": count}))


if __name__ == "__main__":
    main(sys.argv[1], Task(**json.loads(sys.argv[2])))
