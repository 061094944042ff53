"""Runs one join in a new local Spark session: spark_job.py MEMORY TASK_AS_JSON.

With an output, it joins Parquet files into that directory. Without one, it joins CSV files and prints the header and
the first row. Its last line is JSON with the query's time, which leaves out starting Python, Java and the session.
"""

import json
import os
import sys
import time

from peers import Task
from pyspark.sql import DataFrame, SparkSession

LOOPBACK = "127.0.0.1"


def start(task: Task, memory: str) -> SparkSession:
    os.environ["SPARK_LOCAL_IP"] = LOOPBACK
    settings = {
        "spark.master": f"local[{task.threads}]",
        "spark.driver.bindAddress": LOOPBACK,
        "spark.driver.host": LOOPBACK,
        "spark.driver.memory": memory,
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.local.dir": task.scratch,
        "spark.sql.warehouse.dir": os.path.join(task.scratch, "warehouse"),
    }
    return SparkSession.builder.config(map=dict(settings)).getOrCreate()


def joined(left: DataFrame, right: DataFrame, task: Task) -> DataFrame:
    return left.join(right, left[task.left_key] == right[task.right_key], task.how)


def query(spark: SparkSession, task: Task) -> None:
    if task.output:
        rows = joined(spark.read.parquet(task.left), spark.read.parquet(task.right), task)
        rows.write.parquet(task.output, compression="snappy")
    else:
        rows = joined(spark.read.csv(task.left, header=True), spark.read.csv(task.right, header=True), task)
        print(",".join(rows.columns), ",".join(rows.take(1)[0]), sep="\n", flush=True)


def main(memory: str, task: Task) -> None:
    spark = start(task, memory)
    started = time.perf_counter()
    query(spark, task)
    print(json.dumps({"seconds": time.perf_counter() - started}))
    spark.stop()


if __name__ == "__main__":
    main(sys.argv[1], Task(**json.loads(sys.argv[2])))
