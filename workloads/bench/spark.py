"""Compares two spilljoin processes with PySpark on the same two cores. Checks every result, and prints Markdown."""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import asdict, dataclass, field, replace
from importlib.metadata import PackageNotFoundError, version

import racing
from footprint import Footprint
from peers import Task
from racing import HERE, THREADS, Ended, Entrant, Race, execute, helper, print_table, warm

from workloads import TPCH

FLAGS = ("--processes", str(THREADS), "--workers", "1")
SMALL_ROWS = 1000
# A row of the small join, in which all four values have the same number.
SMALL_RESULT = re.compile(r"(\d+),a\1,\1,b\1\n")


@dataclass
class Timings:
    """One engine's runs of one join."""

    whole: Entrant
    # Only Spark tells these apart from its start-up.
    query_seconds: list[float] = field(default_factory=list)

    def add(self, ended: Ended) -> None:
        self.whole.failure = self.whole.failure or ended.failure
        self.whole.seconds.append(ended.seconds)
        self.whole.peak_mib = max(self.whole.peak_mib, ended.peak_mib)
        if self.whole.engine == "spark" and not ended.failure:
            self.query_seconds.append(json.loads(ended.stdout.splitlines()[-1])["seconds"])
        print(f"{self.whole.label}: {ended.failure or f'{ended.seconds:.2f} s'}", file=sys.stderr)

    def cells(self) -> list[str]:
        if self.whole.failure:
            return [self.whole.failure, ""]
        return [times(self.whole), times(Entrant("spark", seconds=self.query_seconds)) if self.query_seconds else ""]


def times(entrant: Entrant) -> str:
    return f"{entrant.median:.2f} ({min(entrant.seconds):.2f}–{max(entrant.seconds):.2f})"


def spark_command(task: Task, options: argparse.Namespace) -> list[str]:
    return [sys.executable, "-B", str(HERE / "spark_job.py"), options.spark_memory, json.dumps(asdict(task))]


def run_tpch(engine: str, race: Race, expected: list[int]) -> Ended:
    """Both engines write a directory of Parquet files, as they would on a cluster."""
    shutil.rmtree(race.scratch)
    race.scratch.mkdir()
    task = replace(race.task(None), output=f"{race.scratch}/result/")
    command = spark_command(task, race.options) if engine == "spark" else race.command(task, FLAGS)
    warm(task)
    with Footprint() as footprint:
        ended = execute(command, race.options.timeout)
    if not ended.failure:
        parts = replace(task, output=f"{task.output}*.parquet")
        found = json.loads(subprocess.check_output(helper("found", parts)))
        ended.failure = None if found == expected else "wrong result"
    # The largest process's own peak is exact, and covers a run that is too short to be sampled.
    return replace(ended, peak_mib=max(footprint.peak_mib, ended.peak_mib))


def run_small(engine: str, race: Race) -> Ended:
    """Its time is from the start of the command until the first row after the header."""
    left, right = race.scratch / "left.csv", race.scratch / "right.csv"
    left.write_text("l_key,a\n" + "".join(f"{key},a{key}\n" for key in range(SMALL_ROWS)))
    right.write_text("r_key,b\n" + "".join(f"{key},b{key}\n" for key in range(SMALL_ROWS)))
    task = Task(None, None, THREADS, str(race.scratch), str(left), str(right), "l_key", "r_key")
    ours = [race.options.binary, "join", task.left, task.right, "--on", "l_key=r_key", *FLAGS]
    ours += ["--select", "l_key,a,r_key,b"]
    command = spark_command(task, race.options) if engine == "spark" else ours
    with tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True) as process:
            timer = threading.Timer(race.options.timeout, process.kill)
            timer.start()
            assert process.stdout
            _header, row = process.stdout.readline(), process.stdout.readline()
            seconds = time.perf_counter() - started
            rest = process.stdout.read()
        timer.cancel()
        errors.seek(0)
        if process.returncode:
            return Ended(f"failed: {errors.read().strip()[-200:]}", rest, seconds, 0)
    return Ended(None if SMALL_RESULT.fullmatch(row) else "wrong result", rest, seconds, 0)


def main() -> int:
    parser = racing.parser(__doc__, runs=3)
    parser.add_argument("--spark-memory", default="4g", help="the most heap that Spark may take (default: 4g)")
    parser.set_defaults(timeout=600)
    options = parser.parse_args()
    try:
        names = {"spilljoin": f"spilljoin, {THREADS} processes", "spark": f"PySpark {version('pyspark')}"}
    except PackageNotFoundError:
        parser.error("pyspark is not installed; `workloads/bench/run spark` installs it")
    # Every process inherits this, so Java's compiler and collector get no further cores.
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:THREADS])

    race = Race(TPCH, options)
    expected = race.prepare()
    large, small = ({engine: Timings(Entrant(engine, flags=FLAGS)) for engine in names} for _ in range(2))
    for _ in range(options.runs):
        for engine in names:
            large[engine].add(run_tpch(engine, race, expected))
            small[engine].add(run_small(engine, race))
    shutil.rmtree(race.scratch)

    print("Seconds, as median (least–most).\n")
    columns = ["With start-up", "Without start-up"]
    rows = [[name, *large[engine].cells(), f"{large[engine].whole.peak_mib:.0f}"] for engine, name in names.items()]
    print_table(["`tpch`", *columns, "Peak MiB, all processes"], rows)
    rows = [[name, *small[engine].cells()] for engine, name in names.items()]
    print_table([f"First row of a join of {SMALL_ROWS:,} rows", *columns], rows)
    return int(any(timings.whole.failure for timings in [*large.values(), *small.values()]))


if __name__ == "__main__":
    sys.exit(main())
