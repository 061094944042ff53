"""Compares two spilljoin processes with Spark, Sail and Daft on TPC-H. Checks every result, and prints Markdown.

Each engine runs in a network namespace that has only loopback, which takes root or unprivileged user namespaces.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
from dataclasses import asdict, dataclass, field, replace
from importlib.metadata import version
from pathlib import Path

import racing
from footprint import Footprint
from peers import Task
from racing import HERE, THREADS, Ended, SuiteRace, execute, print_table, warm

from workloads import SuiteQuery

PACKAGES = {"spark": "pyspark", "sail": "pysail", "daft": "daft"}
FLAGS = ("--processes", str(THREADS), "--workers", "1")
CAP_MIB = 256
OFFLINE = ["unshare", "--net", "--map-root-user", "sh", "-c", 'ip link set lo up && exec "$@"', "offline"]


@dataclass
class Engine:
    name: str
    # For each run: its whole time, and that of each query that gave the right rows.
    whole: list[float] = field(default_factory=list)
    queries: list[dict[str, float]] = field(default_factory=list)
    peak_mib: float = 0

    def median(self, query: str) -> float | None:
        times = [run[query] for run in self.queries if query in run]
        return statistics.median(times) if len(times) == len(self.queries) else None


def offline(engine: Engine, command: list[str], timeout: float) -> Ended:
    with Footprint() as footprint:
        ended = execute([*OFFLINE, *command], timeout)
    if ended.failure:
        sys.exit(f"{engine.name}: {ended.failure}")
    print(ended.stderr[-4000:], end="", file=sys.stderr)
    # The largest process's own peak is exact, and covers a run that is too short to be sampled.
    engine.peak_mib = max(engine.peak_mib, footprint.peak_mib, ended.peak_mib)
    return ended


def is_right(engine: Engine, race: SuiteRace, task: Task) -> bool:
    check = "check" if engine.name == "spilljoin" else "resembles"
    command = [sys.executable, "-B", str(HERE / "oracle.py"), check, str(race.file), f"{task.output}*.parquet"]
    if difference := json.loads(subprocess.check_output(command)):
        print(f"{engine.name}, {race.name}: {difference}", file=sys.stderr)
    return not difference


def plain_copy(table: str) -> str:
    """DuckDB's copy of a table. The generator's own file names an Arrow type for its text that Daft lacks."""
    copy = Path(table).parent / "plain" / Path(table).name
    if not copy.exists():
        copy.parent.mkdir(exist_ok=True)
        subprocess.run([sys.executable, "-B", HERE / "oracle.py", "copy", table, copy], check=True)
    return str(copy)


def task_of(race: SuiteRace) -> Task:
    task = race.task(CAP_MIB)
    tables = {name: plain_copy(table) for name, table in task.tables.items()}
    return replace(task, tables=tables, output=f"{race.scratch}/{race.name}/")


def run_once(engine: Engine, races: list[SuiteRace], options: argparse.Namespace) -> None:
    scratch = races[0].scratch
    shutil.rmtree(scratch)
    scratch.mkdir()
    tasks = list(map(task_of, races))
    for task in tasks:
        warm(task)
    if engine.name == "spilljoin":
        commands = [race.command(task, FLAGS) for race, task in zip(races, tasks, strict=True)]
        times = [offline(engine, command, options.timeout).seconds for command in commands]
        engine.whole.append(sum(times))
    else:
        job = [sys.executable, "-B", str(HERE / "engine_job.py"), engine.name, json.dumps(list(map(asdict, tasks)))]
        ended = offline(engine, job, options.timeout)
        times = json.loads(ended.stdout.splitlines()[-1])
        engine.whole.append(ended.seconds)
    ran = zip(races, tasks, times, strict=True)
    engine.queries.append(
        {race.name: seconds for race, task, seconds in ran if seconds and is_right(engine, race, task)}
    )


def row(engine: Engine, ours: Engine, names: list[str]) -> list[str]:
    pairs = [(own, our) for name in names if (own := engine.median(name)) and (our := ours.median(name))]
    label = f"{engine.name} {version(PACKAGES[engine.name])}" if engine.name in PACKAGES else engine.name
    if not pairs:
        return [label, "0", "", "", "", ""]
    ratio = statistics.geometric_mean(our / own for own, our in pairs)
    seconds = [f"{sum(own for own, _ in pairs):.1f}", f"{statistics.median(engine.whole):.1f}"]
    return [label, str(len(pairs)), *seconds, f"{engine.peak_mib:.0f}", f"**{ratio:.2f}**"]


def main() -> int:
    parser = racing.parser(__doc__, runs=3)
    parser.add_argument("peers", nargs="*", default=list(PACKAGES), metavar="ENGINE", help=", ".join(PACKAGES))
    parser.set_defaults(timeout=1800, scale=0.1)
    options = parser.parse_args()
    # Every process inherits this, so Java's compiler and collector get no further cores.
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:THREADS])
    races = [SuiteRace(SuiteQuery(number), options) for number in range(1, 23)]
    for race in races:
        race.prepare()
    engines = [Engine(name) for name in ("spilljoin", *options.peers)]
    for _ in range(options.runs):
        for engine in engines:
            run_once(engine, races, options)
    shutil.rmtree(races[0].scratch)
    names = [race.name for race in races]
    header = ["Engine", "Right", "Their seconds", "With start-up", "Peak MiB", "spilljoin ÷ engine"]
    print_table(header, [row(engine, engines[0], names) for engine in engines])
    return int(any(engines[0].median(name) is None for name in names))


if __name__ == "__main__":
    sys.exit(main())
