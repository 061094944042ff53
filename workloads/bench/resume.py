"""Measures what --resumable costs, and what a killed job keeps. Checks every result, and prints Markdown."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace

import racing
from peers import Task
from racing import Entrant, Race, cell, execute, helper, print_table, warm

from workloads import WORKLOADS, Join

NAMES = ("lookup", "parquet-to-csv", "csv-spill", "tpch-spill", "big-to-big", "wide-spill")
# A job is killed after this much of its undisturbed time, and goes on with these flags.
KILLED_AT = 0.7
GOES_ON_WITH = ("--processes", "2", "--workers", "1")


class Job:
    """One workload, written to a directory."""

    def __init__(self, name: str, options: argparse.Namespace) -> None:
        join = WORKLOADS[name].join
        if not isinstance(join, Join):
            sys.exit(f"{name} is a query, and those cannot be resumed")
        self.format = str(join.output)
        self.race = Race(join, options)
        self.expected = self.race.prepare()
        self.task: Task = replace(self.race.task(WORKLOADS[name].cap_mib), output=f"{self.race.scratch}/result/")
        self.report = self.race.scratch / "report.json"

    def command(self, flags: tuple[str, ...]) -> list[str]:
        more = ("--output-format", self.format, "--report", str(self.report))
        return self.race.command(self.task, (*flags, *more))

    def clear(self) -> None:
        shutil.rmtree(self.race.scratch)
        self.race.scratch.mkdir()
        # A resumable job waits for the disk, which should not be busy with the run before it.
        os.sync()
        warm(self.task)

    def run(self, entrant: Entrant) -> None:
        ended = execute(self.command(entrant.flags), self.race.options.timeout)
        entrant.seconds.append(ended.seconds)
        entrant.peak_mib = max(entrant.peak_mib, ended.peak_mib)
        parts = replace(self.task, output=f"{self.task.output}*.{self.format}")
        if ended.failure or json.loads(subprocess.check_output(helper("found", parts))) != self.expected:
            sys.exit(f"{entrant.label}: {ended.failure or 'wrong result'}")

    def kill_after(self, entrant: Entrant, seconds: float) -> None:
        with subprocess.Popen(self.command(entrant.flags)) as process:
            time.sleep(seconds)
            process.kill()


def measure(name: str, options: argparse.Namespace) -> list[str]:
    job = Job(name, options)
    plain = Entrant("spilljoin")
    resumable = Entrant("spilljoin", flags=(*plain.flags, "--resumable"))
    for _ in range(options.runs):
        for entrant in (plain, resumable):
            job.clear()
            job.run(entrant)
    job.clear()
    job.kill_after(resumable, KILLED_AT * resumable.median)
    job.run(Entrant("spilljoin", flags=(*GOES_ON_WITH, "--resumable")))
    resume = json.loads(job.report.read_text())["resume"]
    shutil.rmtree(job.race.scratch)
    ratio = f"**{resumable.median / plain.median:.2f}**"
    return [f"`{name}`", cell(plain), cell(resumable), ratio, f"{resume['reused']} of {resume['slices']}"]


def main() -> None:
    parser = racing.parser(__doc__, runs=5)
    parser.add_argument("workloads", nargs="*", default=NAMES, metavar="WORKLOAD")
    options = parser.parse_args()
    rows = [measure(name, options) for name in options.workloads]
    print("Seconds, as median (least–most) / peak MiB.\n")
    print_table(["Workload", "Plain", "`--resumable`", "Ratio", f"Slices reused after a kill at {KILLED_AT:.0%}"], rows)


if __name__ == "__main__":
    main()
