"""Runs queries in one new session of a distributed engine: engine_job.py ENGINE TASKS_AS_JSON.

Each query's result goes to a directory of Parquet files. The last line is JSON with each query's time, or null if the
engine failed on it. Those times leave out starting Python and the session.
"""

import json
import os
import sys
import time
from collections.abc import Callable

from peers import Task

LOOPBACK = "127.0.0.1"
SPARK_HEAP = "4g"
NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "DAFT_ANALYTICS_ENABLED": "0",
    "SCARF_NO_ANALYTICS": "1",
    "SAIL_TELEMETRY__EXPORT_TRACES": "false",
    "SAIL_TELEMETRY__EXPORT_METRICS": "false",
    "SAIL_TELEMETRY__EXPORT_LOGS": "false",
}

Session = Callable[[Task], None]


def spark_session(settings: dict[str, str]) -> Session:
    from pyspark.sql import SparkSession

    spark = SparkSession.builder.config(map=dict(settings)).getOrCreate()

    def run(task: Task) -> None:
        for name, path in task.tables.items():
            spark.read.parquet(path).createOrReplaceTempView(name)
        spark.sql(task.query or "").write.parquet(task.output or "", compression="snappy")

    return run


def spark(first: Task) -> Session:
    os.environ["SPARK_LOCAL_IP"] = LOOPBACK
    return spark_session(
        {
            "spark.master": f"local[{first.threads}]",
            "spark.driver.bindAddress": LOOPBACK,
            "spark.driver.host": LOOPBACK,
            "spark.driver.memory": SPARK_HEAP,
            "spark.ui.enabled": "false",
            "spark.ui.showConsoleProgress": "false",
            "spark.local.dir": first.scratch,
            "spark.sql.warehouse.dir": os.path.join(first.scratch, "warehouse"),
        }
    )


def sail(first: Task) -> Session:
    os.environ |= {"SAIL_MODE": "local-cluster", "SAIL_CLUSTER__WORKER_INITIAL_COUNT": str(first.threads)}
    from pysail.spark import SparkConnectServer

    server = SparkConnectServer(LOOPBACK)
    server.start()
    run = spark_session({"spark.remote": f"sc://{LOOPBACK}:{(server.listening_address or ('', 0))[1]}"})

    def run_while_serving(task: Task) -> None:
        assert server.running
        run(task)

    return run_while_serving


def daft(_: Task) -> Session:
    import daft

    def run(task: Task) -> None:
        tables = {name: daft.read_parquet(path) for name, path in task.tables.items()}
        daft.sql(task.query or "", **tables).write_parquet(task.output)

    return run


def seconds(session: Session, task: Task) -> float | None:
    started = time.perf_counter()
    try:
        session(task)
    # Each engine has exceptions of its own for SQL that it lacks.
    except Exception as error:
        print(f"{task.output}: {str(error)[:300]}", file=sys.stderr)
        return None
    taken = time.perf_counter() - started
    print(f"{task.output}: {taken:.2f} s", file=sys.stderr)
    return taken


def main(engine: str, tasks: list[Task]) -> None:
    os.environ |= NO_TELEMETRY
    session = {"spark": spark, "sail": sail, "daft": daft}[engine](tasks[0])
    print(json.dumps([seconds(session, task) for task in tasks]), flush=True)
    if engine == "sail":
        # Python would stop the server first, and the client would then keep trying to reach it.
        os._exit(0)


if __name__ == "__main__":
    main(sys.argv[1], [Task(**task) for task in json.loads(sys.argv[2])])
