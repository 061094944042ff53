"""Runs engines in turn on one join or query, times them, and checks every result."""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from peers import Task

from workloads import Join, Query, SuiteQuery

HERE = Path(__file__).resolve().parent
PEERS = ("polars", "duckdb")
THREADS = 2
# A peer's run that is this many times slower than the fastest peer's is not repeated.
HOPELESS = 1.5


@dataclass
class Entrant:
    engine: str
    cap_mib: int | None = None
    flags: tuple[str, ...] = ("--workers", str(THREADS))
    seconds: list[float] = field(default_factory=list)
    processor_seconds: list[float] = field(default_factory=list)
    peak_mib: float = 0
    output_mib: float = 0
    failure: str | None = None

    @property
    def label(self) -> str:
        return " ".join((self.engine, *self.flags)) if self.is_ours else self.engine

    @property
    def is_ours(self) -> bool:
        """Whether it is a spilljoin binary: the one under test, or the older one of `--old-binary`."""
        return self.engine in ("spilljoin", "old")

    @property
    def is_peer(self) -> bool:
        return not self.is_ours and self.engine != "floor"

    @property
    def median(self) -> float:
        return statistics.median(self.seconds) if self.seconds and not self.failure else float("inf")


@dataclass
class Ended:
    failure: str | None
    stdout: str
    seconds: float
    peak_mib: float
    stderr: str = ""
    processor_seconds: float = 0


def execute(command: list[str], timeout: float) -> Ended:
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=out, stderr=err)
        timer = threading.Timer(timeout, process.kill)
        timer.start()
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - started, status
        timer.cancel()
        out.seek(0)
        err.seek(0)
        stderr = err.read()
        said = stderr.lower()
        short = any(words in said for words in ("out of memory", "resources exhausted", "not enough memory"))
        failure = (
            f"over {timeout:.0f} s"
            if seconds >= timeout
            else "out of memory"
            if short
            else f"failed: {' '.join(said.split())[-200:]}"
        )
        used = usage.ru_utime + usage.ru_stime
        return Ended(failure if status else None, out.read(), seconds, usage.ru_maxrss / 1024, stderr, used)


def warm(task: Task) -> None:
    """Reads the inputs, since the system may have dropped them from its cache while others ran."""
    buffer = bytearray(1 << 20)
    for path in task.files:
        with open(path, "rb", buffering=0) as file:
            while file.readinto(buffer):
                pass


def helper(name: str, task: Task) -> list[str]:
    return [sys.executable, "-B", str(HERE / "peers.py"), name, json.dumps(asdict(task))]


class Race:
    """All the entrants for one join or query, run in turn."""

    def __init__(self, join: Join | Query, options: argparse.Namespace) -> None:
        self.join, self.options = join, options
        self.data = options.dir / f"scale-{options.scale:g}"
        self.scratch = options.dir / "scratch"
        self.entrants: list[Entrant] = []

    def enter(self, entrant: Entrant) -> Entrant:
        if entrant not in self.entrants:
            self.entrants.append(entrant)
        return self.entrants[self.entrants.index(entrant)]

    def task(self, cap_mib: int | None) -> Task:
        join = self.join
        if isinstance(join, Query):
            tables = {name: str(self.data / file) for name, file in join.tables.items()}
            result = str(self.scratch / "result.parquet")
            return Task(result, cap_mib, THREADS, str(self.scratch), query=join.sql, tables=tables, order=join.order)
        output = join.output and str(self.scratch / f"result.{join.output}")
        task = Task(
            output, cap_mib, THREADS, str(self.scratch), str(self.data / join.left), str(self.data / join.right)
        )
        task = replace(task, left_key=join.left_key, right_key=join.right_key, how=join.how)
        return replace(task, as_of=join.as_of, right_end=join.right_end, also=join.also, implied=join.implied)

    def arguments(self, task: Task) -> list[str]:
        if isinstance(self.join, Query):
            return ["query", task.query or "", *(f"--table={name}={path}" for name, path in task.tables.items())]
        words = ["join", task.left, task.right]
        words += ["--condition", task.condition] if task.right_end else ["--on", f"{task.left_key}={task.right_key}"]
        words += ["--asof", "=".join(task.as_of)] if task.as_of else []
        return [*words, "--how", task.how, *(["--infer-types"] if self.join.infers_types else [])]

    def command(self, task: Task, flags: tuple[str, ...]) -> list[str]:
        command = [self.options.binary, *self.arguments(task)]
        command += ["--spill-dir", task.scratch, *flags, *(["-o", task.output] if task.output else ["--count"])]
        return command + (["--memory", f"{task.cap_mib}MiB"] if task.cap_mib else [])

    def prepare(self) -> list[int]:
        """Makes the inputs, and gives the checksum that a result must have."""
        for directory in (self.data, self.scratch):
            directory.mkdir(parents=True, exist_ok=True)
        for path in self.task(None).inputs:
            if not path.exists():
                subprocess.run(
                    [sys.executable, "-B", HERE / "data.py", self.options.binary, path, str(self.options.scale)],
                    check=True,
                )
        # The kernel would otherwise write new inputs to the disk during the first runs, and slow them.
        os.sync()
        return list(json.loads(subprocess.check_output(helper("expected", self.task(None)))))

    def is_right(self, entrant: Entrant, task: Task, expected: list[int]) -> bool:
        """Checks the output that an entrant has just written."""
        return bool(json.loads(subprocess.check_output(helper("found", task))) == expected)

    def run(self) -> None:
        expected = self.prepare()
        for run in range(self.options.runs):
            fastest = min((entrant.median for entrant in self.entrants if entrant.is_peer), default=float("inf"))
            # Memory is slower to get just after a peer has freed gigabytes, so the binaries take turns to go first.
            for entrant in sorted(self.entrants, key=lambda entrant: run % 2 == 0 or entrant.engine != "old"):
                is_hopeless = entrant.is_peer and entrant.seconds and entrant.median > HOPELESS * fastest
                if not entrant.failure and not is_hopeless:
                    self.run_once(entrant, expected)
        shutil.rmtree(self.scratch)

    def run_once(self, entrant: Entrant, expected: list[int]) -> None:
        task = self.task(entrant.cap_mib)
        # The floor follows spilljoin, whose result tells it how much to write.
        if entrant.engine != "floor":
            shutil.rmtree(self.scratch)
            self.scratch.mkdir()
        elif task.output and not os.path.exists(task.output):
            entrant.failure = "no result to go by"
            return
        warm(task)
        if entrant.is_ours:
            command = self.command(task, entrant.flags)
            if entrant.engine == "old":
                command[0] = self.options.old_binary
            ended = execute(command, self.options.timeout)
        else:
            ended = execute(helper(entrant.engine, task), self.options.timeout)
        entrant.failure, entrant.peak_mib = ended.failure, max(entrant.peak_mib, ended.peak_mib)
        if not ended.failure:
            ours = {"seconds": ended.seconds, "count": int(ended.stdout or 0)} if entrant.is_ours else None
            result = ours or json.loads(ended.stdout)
            entrant.seconds.append(result["seconds"])
            entrant.processor_seconds.append(ended.processor_seconds)
            # The result of a peer or of the old binary is checked once, to show that it was given the same task.
            if entrant.engine == "spilljoin" or entrant.engine != "floor" and len(entrant.seconds) == 1:
                entrant.output_mib = os.path.getsize(task.output) / 2**20 if task.output else 0
                is_right = self.is_right(entrant, task, expected) if task.output else [result["count"], 0] == expected
                entrant.failure = None if is_right else "wrong result"
        if entrant.engine == "spilljoin" and entrant.peak_mib > (entrant.cap_mib or float("inf")):
            entrant.failure = "broke its cap"
        print(
            f"{task.inputs[-1].name}: {entrant.label}, cap {entrant.cap_mib}: {entrant.failure or cell(entrant)}",
            file=sys.stderr,
        )


class SuiteRace(Race):
    """The race on one of TPC-H's own queries. Its averages are floats, so rows are compared, and no checksums."""

    def __init__(self, query: SuiteQuery, options: argparse.Namespace) -> None:
        super().__init__(Query("", query.factor), options)
        self.name, self.factor = f"tpch-q{query.number}", f"{query.factor * options.scale:g}"
        self.data = options.dir / "suites" / f"tpch-sf{self.factor}"
        self.file = self.data / f"q{query.number}.sql"

    def task(self, cap_mib: int | None) -> Task:
        sql = self.file.read_text().strip().removesuffix(";")
        tables = {name: str(self.data / f"{name}.parquet") for name in Query(sql, 1).tables}
        return Task(str(self.scratch / "result.parquet"), cap_mib, THREADS, str(self.scratch), query=sql, tables=tables)

    def prepare(self) -> list[int]:
        """Gives the number of rows that a result must have."""
        self.scratch.mkdir(parents=True, exist_ok=True)
        places = ["--scale", self.factor, "--dir", self.data.parent]
        suites = [self.options.suites_python, "-B", HERE / "suites.py", self.name, "--prepare", *places]
        subprocess.run(suites, check=True)
        os.sync()
        return [int(subprocess.check_output([sys.executable, "-B", HERE / "oracle.py", "rows", self.file]))]

    def is_right(self, entrant: Entrant, task: Task, expected: list[int]) -> bool:
        # Polars rounds decimals in its own way, so only the number of a peer's rows is checked.
        if entrant.is_peer:
            return [int(subprocess.check_output(helper("rows", task)))] == expected
        check = [sys.executable, "-B", str(HERE / "oracle.py"), "check", str(self.file), task.output or ""]
        return json.loads(subprocess.check_output(check)) is None


def race_of(join: Join | Query | SuiteQuery, options: argparse.Namespace) -> Race:
    return SuiteRace(join, options) if isinstance(join, SuiteQuery) else Race(join, options)


def cell(entrant: Entrant) -> str:
    spread = f"{min(entrant.seconds):.2f}–{max(entrant.seconds):.2f}" if len(entrant.seconds) > 1 else "one run"
    return entrant.failure or f"{entrant.median:.2f} ({spread}) / {entrant.peak_mib:.0f}"


def print_table(header: list[str], rows: list[list[str]]) -> None:
    print("\n".join("| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows]) + "\n")


def parser(description: str | None, runs: int) -> argparse.ArgumentParser:
    """The options that a race takes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--runs", type=int, default=runs)
    parser.add_argument("--scale", type=float, default=1.0, help="shrinks the inputs, to try the benchmark itself")
    parser.add_argument("--timeout", type=float, default=120, help="seconds, for one run")
    parser.add_argument(
        "--dir", type=Path, default=HERE.parents[1] / "target/bench", help="for the data and the results"
    )
    parser.add_argument("--binary", default=str(HERE.parents[1] / "target/release/spilljoin"))
    parser.add_argument(
        "--suites-python",
        default=HERE.parents[1] / "target/bench/suites-venv/bin/python",
        metavar="PATH",
        help="a Python that can run suites.py",
    )
    return parser
