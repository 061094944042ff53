"""Measures two workers against one, and ten times the data under one cap. Checks every result, and prints Markdown."""

import argparse
import json
import shutil
import statistics
import subprocess
import sys
import time
from dataclasses import replace

import racing
from racing import Entrant, Race, cell, print_table, race_of, warm

from workloads import CSV, GROUPS, WORKLOADS

ONE = ("--workers", "1")
# The smaller size's build side is about twice the frames that this cap leaves.
CAP_MIB = 64
SIZES = (0.3, 3)


def side_by_side(race: Race) -> float:
    """The time of two unrelated joins at once, with a worker each. They share nothing but the machine."""
    task = race.task(None)
    race.scratch.mkdir()
    warm(task)
    tasks = [replace(task, output=task.output and task.output.replace("result.", f"{n}.")) for n in range(2)]
    started = time.perf_counter()
    processes = [subprocess.Popen(race.command(task, ONE), stdout=subprocess.DEVNULL) for task in tasks]
    if any([process.wait() for process in processes]):
        sys.exit("a join failed")
    seconds = time.perf_counter() - started
    shutil.rmtree(race.scratch)
    return seconds


def spilled_share(race: Race) -> float:
    """The bytes of rows that one run spills, before compression, over the bytes of its inputs."""
    task, report = race.task(CAP_MIB), race.scratch / "report.json"
    race.scratch.mkdir()
    subprocess.run(race.command(task, (*Entrant.flags, "--report", str(report))), check=True)
    workers = json.loads(report.read_text())["workers"]
    shutil.rmtree(race.scratch)
    spilled = sum(int(worker[phase]["bytes"]) for worker in workers for phase in ("build_writes", "probe_writes"))
    return spilled / sum(path.stat().st_size for path in task.files)


def speed_up(name: str, options: argparse.Namespace) -> tuple[list[str], list[Entrant]]:
    race = race_of(WORKLOADS[name].join, options)
    one, two = race.enter(Entrant("spilljoin", flags=ONE)), race.enter(Entrant("spilljoin"))
    race.run()
    both = statistics.median(side_by_side(race) for _ in range(3))
    ratios = [f"**{one.median / two.median:.2f}**", f"{2 * one.median / both:.2f}"]
    return [f"`{name}`", cell(one), cell(two), *ratios], [one, two]


def scaled(options: argparse.Namespace, factor: float) -> argparse.Namespace:
    return argparse.Namespace(**{**vars(options), "scale": options.scale * factor})


def run_alone(race: Race, cap_mib: int | None) -> Entrant:
    entrant = race.enter(Entrant("spilljoin", cap_mib))
    race.run()
    return entrant


def growth_row(name: str, sizes: list[list[Entrant]]) -> list[str]:
    """The time on the clock and on the processors at each size, as sums of medians."""
    if failure := next((one.failure for size in sizes for one in size if one.failure), None):
        sys.exit(f"{name}: {failure}")
    elapsed = [sum(one.median for one in size) for size in sizes]
    used = [sum(statistics.median(one.processor_seconds) for one in size) for size in sizes]
    cells = [f"{clock:.2f} / {processors:.2f}" for clock, processors in zip(elapsed, used, strict=True)]
    return [name, *cells, f"{elapsed[1] / elapsed[0]:.1f} / **{used[1] / used[0]:.1f}**"]


def print_growth(options: argparse.Namespace) -> None:
    races = [Race(CSV, scaled(options, size)) for size in SIZES]
    joins = [[run_alone(race, CAP_MIB)] for race in races]
    queries = [WORKLOADS[name] for name in GROUPS["tpch-queries"]]
    suites = [
        [run_alone(race_of(query.join, scaled(options, factor)), query.cap_mib) for query in queries]
        for factor in (0.1, 1)
    ]
    print("Seconds on the clock / on the processors.\n")
    rows = [growth_row(f"`csv` in {CAP_MIB} MiB", joins), growth_row("TPC-H's queries", suites)]
    rows.append(["`csv`, spilled ÷ input", *(f"{spilled_share(race):.2f}" for race in races), ""])
    print_table(["Workload", "Small", "Ten times the data", "Ratio"], rows)


def main() -> int:
    options = racing.parser(__doc__, runs=3).parse_args()
    rows = [speed_up(name, options) for name in ("csv", "tpch", "lookup")]
    print("Seconds, as median (least–most) / peak MiB.\n")
    print_table(["Workload", "One worker", "Two", "Speed-up", "Two joins at once"], [row for row, _ in rows])
    print_growth(options)
    return int(any(entrant.failure for _, entrants in rows for entrant in entrants))


if __name__ == "__main__":
    sys.exit(main())
