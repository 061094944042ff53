"""Runs one peer's join, or takes a checksum, in a process of its own: peers.py NAME TASK_AS_JSON.

It prints JSON. A peer's time is its query's alone, without starting Python or importing it.
"""

import json
import os
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

Query = Callable[[], int | None]


@dataclass
class Task:
    left: str
    right: str
    left_key: str
    right_key: str
    output: str | None  # without one, rows are only counted
    cap_mib: int | None
    threads: int
    scratch: str

    @property
    def is_csv(self) -> bool:
        return self.left.endswith(".csv")

    def sql(self, left: str, right: str) -> str:
        columns = "*" if self.output else "count(*)"
        return f"select {columns} from {left} join {right} on {self.left_key} = {self.right_key}"


def quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def duckdb_query(task: Task) -> Query:
    import duckdb

    db = duckdb.connect(
        config={"threads": task.threads, "preserve_insertion_order": False, "temp_directory": task.scratch}
    )
    db.execute("set enable_progress_bar = false")
    options = "header" if task.is_csv else "format parquet, compression snappy"
    if task.cap_mib:
        db.execute(f"set memory_limit = '{task.cap_mib}MiB'")
        options += ", row_group_size 2048" if "wide" in os.path.basename(task.left) else ""
    select = task.sql(f"{quoted(task.left)} l", f"{quoted(task.right)} r")
    statement = f"copy ({select}) to {quoted(task.output)} ({options})" if task.output else select
    return lambda: int(db.execute(statement).fetchall()[0][0])


def polars_query(task: Task) -> Query:
    os.environ.update(POLARS_MAX_THREADS=str(task.threads), POLARS_TEMP_DIR=task.scratch)
    if task.cap_mib:
        os.environ["POLARS_OOC_MEMORY_BUDGET_MB"] = str(task.cap_mib)
    import polars as pl

    def scan(path: str, key: str) -> pl.LazyFrame:
        # Like spilljoin, it is spared parsing values that are only passed on.
        return (
            pl.scan_csv(path, infer_schema=False, schema_overrides={key: pl.Int64})
            if task.is_csv
            else pl.scan_parquet(path)
        )

    def query() -> int | None:
        left, right = scan(task.left, task.left_key), scan(task.right, task.right_key)
        joined = left.join(right, left_on=task.left_key, right_on=task.right_key, coalesce=False, maintain_order="none")
        if not task.output:
            return int(joined.select(pl.len()).collect(engine="streaming").item())
        if task.is_csv:
            joined.sink_csv(task.output, maintain_order=False, engine="streaming")
        else:
            joined.sink_parquet(task.output, compression="snappy", maintain_order=False, engine="streaming")
        return None

    return query


def datafusion_query(task: Task) -> Query:
    from datafusion import RuntimeEnvBuilder, SessionConfig, SessionContext

    config = SessionConfig().with_target_partitions(task.threads)
    runtime = RuntimeEnvBuilder().with_disk_manager_specified(task.scratch)
    if task.cap_mib:
        # Its hash join cannot spill.
        config = config.set("datafusion.optimizer.prefer_hash_join", "false")
        runtime = runtime.with_fair_spill_pool(task.cap_mib << 20)
    context = SessionContext(config, runtime)

    def query() -> int | None:
        for name, path in (("l", task.left), ("r", task.right)):
            (context.register_csv if task.is_csv else context.register_parquet)(name, path)
        options = (
            "csv options ('format.has_header' 'true')"
            if task.is_csv
            else "parquet options ('format.compression' 'snappy')"
        )
        statement = (
            f"copy ({task.sql('l', 'r')}) to {quoted(task.output)} stored as {options}"
            if task.output
            else task.sql("l", "r")
        )
        return int(context.sql(statement).collect()[0][0][0].as_py())

    return query


def floor_query(task: Task) -> Query:
    """Reads the inputs' bytes, and writes as many as the result has."""
    size, buffer = os.path.getsize(task.output) if task.output else 0, bytearray(1 << 20)
    if task.output:
        # Like every engine, it starts with the last result's pages free.
        os.remove(task.output)

    def query() -> None:
        for path in (task.left, task.right):
            with open(path, "rb", buffering=0) as file:
                while file.readinto(buffer):
                    pass
        with open(os.path.join(task.scratch, "floor"), "wb", buffering=0) as out:
            for _ in range(size // len(buffer)):
                out.write(buffer)

    return query


def checksum(task: Task, of_output: bool) -> list[int]:
    """The rows and an order-free sum over all columns: of the output, or of DuckDB's own join."""
    import duckdb

    db = duckdb.connect(config={"temp_directory": task.scratch})
    db.execute("set enable_progress_bar = false")
    rows = task.sql(f"{quoted(task.left)} l", f"{quoted(task.right)} r")
    if not task.output:
        return [int(db.execute(rows).fetchall()[0][0]), 0]
    columns = db.execute(f"describe {rows}").fetchall()
    if of_output and task.is_csv:
        types = ", ".join(f"{quoted(name)}: {quoted(kind)}" for name, kind, *_ in columns)
        rows = f"from read_csv({quoted(task.output)}, header = true, auto_detect = false, columns = {{{types}}})"
    elif of_output:
        rows = f"from {quoted(task.output)}"
    values = ", ".join(f"{name}::{kind}" for name, kind, *_ in columns)
    return [int(number) for number in db.execute(f"select count(*), sum(hash({values})) from ({rows})").fetchall()[0]]


QUERIES = {"duckdb": duckdb_query, "polars": polars_query, "datafusion": datafusion_query, "floor": floor_query}


def main(name: str, task: Task) -> None:
    if name in ("expected", "found"):
        print(json.dumps(checksum(task, name == "found")))
        return
    query = QUERIES[name](task)
    started = time.perf_counter()
    count = query()
    print(json.dumps({"seconds": time.perf_counter() - started, "count": count}))


if __name__ == "__main__":
    main(sys.argv[1], Task(**json.loads(sys.argv[2])))
