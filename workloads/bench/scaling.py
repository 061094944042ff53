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
from racing import Entrant, Race, cell, print_table, warm

from workloads import CSV, WORKLOADS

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
    race = Race(WORKLOADS[name].join, options)
    one, two = race.enter(Entrant("spilljoin", flags=ONE)), race.enter(Entrant("spilljoin"))
    race.run()
    both = statistics.median(side_by_side(race) for _ in range(3))
    ratios = [f"**{one.median / two.median:.2f}**", f"{2 * one.median / both:.2f}"]
    return [f"`{name}`", cell(one), cell(two), *ratios], [one, two]


def at_size(size: float, options: argparse.Namespace) -> tuple[list[Entrant], float]:
    race = Race(CSV, argparse.Namespace(**{**vars(options), "scale": options.scale * size}))
    entrants = [race.enter(Entrant("spilljoin", CAP_MIB)), race.enter(Entrant("floor"))]
    race.run()
    return entrants, spilled_share(race)


def main() -> int:
    options = racing.parser(__doc__, runs=5).parse_args()
    rows = [speed_up(name, options) for name in ("csv", "tpch", "lookup")]
    (small, small_share), (large, large_share) = (at_size(size, options) for size in SIZES)
    print("Seconds, as median (least–most) / peak MiB.\n")
    print_table(["Workload", "One worker", "Two", "Speed-up", "Two joins at once"], [row for row, _ in rows])
    sizes = [f"SF{options.scale * size:g}" for size in SIZES]
    pairs = zip((f"spilljoin in {CAP_MIB} MiB", "I/O alone"), small, large, strict=True)
    times = [[name, cell(a), cell(b), f"**{b.median / a.median:.1f}**"] for name, a, b in pairs]
    print_table(["", *sizes, "Ratio"], [*times, ["Spilled ÷ input", f"{small_share:.2f}", f"{large_share:.2f}", ""]])
    return int(any(entrant.failure for entrant in [*small, *large, *(e for _, some in rows for e in some)]))


if __name__ == "__main__":
    sys.exit(main())
