"""Measures what --resumable costs, and what a killed job keeps. Checks the results, and prints Markdown."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace

import racing
from peers import Task, format_of
from racing import Entrant, cell, execute, print_table, race_of, warm

from workloads import GROUPS, WORKLOADS

JOINS = ("lookup", "parquet-to-csv", "csv-spill", "tpch-spill", "big-to-big", "wide-spill")
QUERIES = ("star", "sort", "q1", "q9", "q13", "q18", "q21")
# A job is killed after this much of its undisturbed time, and goes on with these flags.
KILLED_AT = 0.7
GOES_ON_WITH = ("--processes", "2", "--workers", "1")


class Job:
    """One workload, written to a directory."""

    def __init__(self, name: str, options: argparse.Namespace) -> None:
        self.race = race_of(WORKLOADS[name].join, options)
        self.expected = self.race.prepare()
        task = self.race.task(WORKLOADS[name].cap_mib)
        self.format = format_of(task.output)
        self.task: Task = replace(task, output=f"{self.race.scratch}/result/")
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

    def run(self, entrant: Entrant, is_checked: bool) -> None:
        ended = execute(self.command(entrant.flags), self.race.options.timeout)
        entrant.seconds.append(ended.seconds)
        entrant.peak_mib = max(entrant.peak_mib, ended.peak_mib)
        parts = replace(self.task, output=f"{self.task.output}*.{self.format}")
        if ended.failure or is_checked and not self.race.is_right(entrant, parts, self.expected):
            sys.exit(f"{entrant.label}: {ended.failure or 'wrong result'}")

    def kill_after(self, entrant: Entrant, seconds: float) -> None:
        with subprocess.Popen(self.command(entrant.flags)) as process:
            time.sleep(seconds)
            process.kill()


def measure(name: str, options: argparse.Namespace) -> list[str]:
    job = Job(name, options)
    plain = Entrant("spilljoin")
    resumable = Entrant("spilljoin", flags=(*plain.flags, "--resumable"))
    for run in range(options.runs):
        for entrant in (plain, resumable):
            job.clear()
            job.run(entrant, is_checked=run == 0 and entrant is resumable)
    job.clear()
    job.kill_after(resumable, KILLED_AT * resumable.median)
    rest = Entrant("spilljoin", flags=(*GOES_ON_WITH, "--resumable"))
    job.run(rest, is_checked=True)
    resume = json.loads(job.report.read_text())["resume"]
    shutil.rmtree(job.race.scratch)
    ratios = [f"**{resumable.median / plain.median:.2f}**", f"**{rest.median / resumable.median:.2f}**"]
    row = [f"`{name}`", cell(plain), cell(resumable), ratios[0], f"{resume['reused']} of {resume['slices']}", ratios[1]]
    print(*row, file=sys.stderr)
    return row


def main() -> None:
    parser = racing.parser(__doc__, runs=3)
    parser.add_argument("workloads", nargs="*", default=(*JOINS, *QUERIES), metavar="WORKLOAD")
    options = parser.parse_args()
    rows = [measure(name, options) for group in options.workloads for name in GROUPS.get(group, [group])]
    print("Seconds, as median (least–most) / peak MiB.\n")
    killed = [f"Slices reused after a kill at {KILLED_AT:.0%}", "The rest ÷ the whole"]
    print_table(["Workload", "Plain", "`--resumable`", "Ratio", *killed], rows)


if __name__ == "__main__":
    main()
