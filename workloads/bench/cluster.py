"""Measures what holds a cluster back: a slow node, a hot key, the network and starting. Prints Markdown.

Every result is checked. The part `slow-links` needs root.
"""

import argparse
import json
import os
import shutil
import signal
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import racing
from footprint import all_pids, parent_and_pages
from racing import HERE, THREADS, Entrant, Race, cell, execute, print_table, race_of, warm

from workloads import GROUPS, HOT_AS_OF, HOT_RANGE, TPCH, WORKLOADS

PROCESSES = ("--processes", str(THREADS), "--workers", "1")
# A slow node runs for the first of these, and is then stopped for the second.
SECONDS_RUNNING, SECONDS_STOPPED = 0.01, 0.04
LINK_RATE = "100mbit"

Rows = list[list[str]]


def binaries(options: argparse.Namespace) -> dict[str, str]:
    return {"spilljoin": options.binary, **({"old": options.old_binary} if options.old_binary else {})}


def checked(race: Race, expected: list[int], run: Callable[[list[str]], float], binary: str, *flags: str) -> float:
    """Runs a join into a directory, as on a cluster, and gives its time."""
    shutil.rmtree(race.scratch)
    race.scratch.mkdir()
    task = replace(race.task(256), output=f"{race.scratch}/result/")
    warm(task)
    seconds = run([binary, *race.command(task, (*flags, "--report", f"{race.scratch}/report.json"))[1:]])
    if not race.is_right(Entrant("spilljoin"), replace(task, output=f"{task.output}*.parquet"), expected):
        sys.exit(f"{binary} {' '.join(flags)}: wrong result")
    return seconds


def timed(command: list[str]) -> float:
    ended = execute(command, timeout=1800)
    return sys.exit(ended.failure) if ended.failure else ended.seconds


def with_slow_node(command: list[str]) -> float:
    others, started = all_pids(), time.perf_counter()
    with subprocess.Popen(command) as launcher, suppress(ProcessLookupError):
        nodes: list[int] = []
        while len(nodes) < THREADS and launcher.poll() is None:
            nodes = sorted(pid for pid in all_pids() - others if (parent_and_pages(pid) or [0])[0] == launcher.pid)
        while launcher.poll() is None:
            os.kill(nodes[-1], signal.SIGSTOP)
            time.sleep(SECONDS_STOPPED)
            os.kill(nodes[-1], signal.SIGCONT)
            time.sleep(SECONDS_RUNNING)
    return time.perf_counter() - started


def slow_node(options: argparse.Namespace) -> Rows:
    race, rows = race_of(WORKLOADS["lookup"].join, options), [["`lookup`", "Even nodes", "One slow node", "Ratio"]]
    expected = race.prepare()
    for name, binary in binaries(options).items():
        runs = [
            [checked(race, expected, run, binary, *PROCESSES) for run in (timed, with_slow_node)]
            for _ in range(options.runs)
        ]
        even, slow = map(statistics.median, zip(*runs, strict=True))
        rows.append([name, f"{even:.2f}", f"{slow:.2f}", f"**{slow / even:.2f}**"])
    return rows


def hot_keys(options: argparse.Namespace) -> Rows:
    rows = [["80% of the rows on one key", "Binary", "Seconds", "Busiest of four ÷ mean"]]
    for label, join in [("as-of", HOT_AS_OF), ("range", HOT_RANGE)]:
        race = Race(join, options)
        expected = race.prepare()
        for name, binary in binaries(options).items():
            seconds = statistics.median(
                checked(race, expected, timed, binary, "--workers", "4") for _ in range(options.runs)
            )
            written = [
                worker["rows_out"] for worker in json.loads((race.scratch / "report.json").read_text())["workers"]
            ]
            rows.append([label, name, f"{seconds:.2f}", f"**{max(written) / statistics.mean(written):.2f}**"])
    return rows


def two_processes(options: argparse.Namespace) -> Rows:
    rows = [["Workload", "Two threads", "Two processes", "Ratio"]]
    for label, workloads in [("`csv`", [WORKLOADS["csv"]]), ("TPC-H", GROUPS["tpch-queries"].values())]:
        pairs = []
        for workload in workloads:
            race = race_of(workload.join, options)
            pairs.append(
                [race.enter(Entrant("spilljoin", workload.cap_mib, flags)) for flags in (Entrant.flags, PROCESSES)]
            )
            race.run()
        if failure := next((one.failure for pair in pairs for one in pair if one.failure), None):
            sys.exit(f"{label}: {failure}")
        threads, processes = (sum(one.median for one in side) for side in zip(*pairs, strict=True))
        cells = map(cell, pairs[0]) if len(pairs) == 1 else [f"{threads:.2f}", f"{processes:.2f}"]
        rows.append([label, *cells, f"**{processes / threads:.2f}**"])
    return rows


def slow_links(options: argparse.Namespace) -> Rows:
    def on_hosts(command: list[str]) -> float:
        return timed([str(HERE / "namespaces"), str(THREADS), LINK_RATE, *command])

    race, rows = (
        Race(TPCH, options),
        [[f"`tpch` on two hosts at {LINK_RATE}", "Seconds", "MiB of rows", "MiB on the links"]],
    )
    expected = race.prepare()
    for name, binary in binaries(options).items():
        seconds = checked(race, expected, on_hosts, binary, "--workers", "1")
        report = json.loads((race.scratch / "report.json").read_text())
        on_links = sum(process.get("network_bytes_sent", 0) for process in report["processes"])
        sizes = [f"{sent / 2**20:.0f}" if sent else "" for sent in (report["exchange"]["bytes_sent"], on_links)]
        rows.append([name, f"{seconds:.1f}", *sizes])
    return rows


def start_up(options: argparse.Namespace) -> Rows:
    table = options.dir / "one-row.csv"
    table.write_text("k\n1\n")
    pairs = options.nodes * (options.nodes - 1) / 2
    rows = [[f"A join of one row on {options.nodes} processes", "Seconds", "Processor ms for each pair"]]
    for name, binary in binaries(options).items():
        command = [binary, "join", str(table), str(table), "--on=k", "--count", "--memory=256MiB", "--workers=1"]
        runs = [execute([*command, f"--processes={options.nodes}"], options.timeout) for _ in range(options.runs)]
        if any(run.stdout != "1\n" for run in runs):
            sys.exit(f"{name}: {runs[0].failure or 'wrong result'}")
        used = statistics.median(run.processor_seconds for run in runs)
        rows.append([name, f"{statistics.median(run.seconds for run in runs):.2f}", f"{1000 * used / pairs:.2f}"])
    table.unlink()
    return rows


PARTS = {part.__name__.replace("_", "-"): part for part in (slow_node, hot_keys, two_processes, slow_links, start_up)}


def main() -> None:
    parser = racing.parser(__doc__, runs=3)
    parser.add_argument("parts", nargs="*", default=list(PARTS), metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--old-binary", metavar="PATH", help="also measure an older spilljoin")
    parser.add_argument("--nodes", type=int, default=100, help="the processes that start-up starts")
    options = parser.parse_args()
    options.dir.mkdir(parents=True, exist_ok=True)
    for part in options.parts:
        header, *rows = PARTS[part](options)
        print_table(header, rows)
    shutil.rmtree(options.dir / "scratch", ignore_errors=True)


if __name__ == "__main__":
    main()
