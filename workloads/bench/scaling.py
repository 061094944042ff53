"""Measures two workers against one, and ten times the data under one cap. Checks every result, and prints Markdown."""

import argparse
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
    for path in race.scratch.iterdir():
        path.unlink()
    race.scratch.rmdir()
    return seconds


def speed_up(name: str, options: argparse.Namespace) -> tuple[list[str], list[Entrant]]:
    race = Race(WORKLOADS[name].join, options)
    one, two = race.enter(Entrant("spilljoin", flags=ONE)), race.enter(Entrant("spilljoin"))
    race.run()
    both = statistics.median(side_by_side(race) for _ in range(3))
    ratios = [f"**{one.median / two.median:.2f}**", f"{2 * one.median / both:.2f}"]
    return [f"`{name}`", cell(one), cell(two), *ratios], [one, two]


def at_size(size: float, options: argparse.Namespace) -> list[Entrant]:
    race = Race(CSV, argparse.Namespace(**{**vars(options), "scale": options.scale * size}))
    entrants = [race.enter(Entrant("spilljoin", CAP_MIB)), race.enter(Entrant("floor"))]
    race.run()
    return entrants


def main() -> int:
    options = racing.parser(__doc__, runs=5).parse_args()
    rows = [speed_up(name, options) for name in ("csv", "tpch", "narrow")]
    small, large = (at_size(size, options) for size in SIZES)
    print("Seconds, as median (least–most) / peak MiB.\n")
    print_table(["Workload", "One worker", "Two", "Speed-up", "Two joins at once"], [row for row, _ in rows])
    sizes = [f"SF{options.scale * size:g}" for size in SIZES]
    pairs = zip((f"spilljoin in {CAP_MIB} MiB", "I/O alone"), small, large, strict=True)
    print_table(
        ["", *sizes, "Ratio"], [[name, cell(a), cell(b), f"**{b.median / a.median:.1f}**"] for name, a, b in pairs]
    )
    return int(any(entrant.failure for entrant in [*small, *large, *(e for _, some in rows for e in some)]))


if __name__ == "__main__":
    sys.exit(main())
