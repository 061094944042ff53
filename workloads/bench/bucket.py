"""Measures joins from a bucket beside the same from disk, and counts requests. It needs `minio` and `curl` in PATH."""

import argparse
import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path

import racing
from peers import Task
from racing import Entrant, Race, cell, execute, helper, print_table, race_of, warm
from slow_bucket import Bucket, slow_bucket

from workloads import WORKLOADS

NAMES = ("tpch-spill", "csv-spill", "lookup")
# Whether the inputs are in the bucket, and whether the output is.
PLACES = {"disk": (False, False), "bucket to disk": (True, False), "bucket to bucket": (True, True)}


@dataclass
class Case:
    place: str
    entrant: Entrant
    requests: list[int] = field(default_factory=list)


def in_bucket(path: str | None) -> str:
    return f"s3://lake/{os.path.basename(path or '')}"


def run(case: Case, race: Race, bucket: Bucket, expected: list[int]) -> None:
    entrant, (reads, writes) = case.entrant, PLACES[case.place]
    local: Task = race.task(entrant.cap_mib)
    task = replace(local, left=in_bucket(local.left), right=in_bucket(local.right)) if reads else local
    task = replace(task, output=in_bucket(task.output)) if writes else task
    shutil.rmtree(race.scratch)
    race.scratch.mkdir()
    os.sync()
    warm(local)
    before = bucket.proxy.requests
    ours = entrant.engine == "spilljoin"
    ended = execute(race.command(task, entrant.flags) if ours else helper(entrant.engine, task), race.options.timeout)
    case.requests.append(bucket.proxy.requests - before)
    if writes and not ended.failure:
        bucket.curl(os.path.basename(local.output or ""), "-o", local.output or "")
        bucket.curl(os.path.basename(local.output or ""), "-X", "DELETE")
    if ended.failure or json.loads(subprocess.check_output(helper("found", local))) != expected:
        sys.exit(f"{entrant.label}, {case.place}: {ended.failure or 'wrong result'}")
    entrant.seconds.append(ended.seconds if ours else json.loads(ended.stdout)["seconds"])
    entrant.peak_mib = max(entrant.peak_mib, ended.peak_mib)
    if entrant.peak_mib > (entrant.cap_mib or float("inf")):
        sys.exit(f"{entrant.label}, {case.place}: broke its cap")


def measure(name: str, bucket: Bucket, options: argparse.Namespace) -> list[list[str]]:
    race = race_of(WORKLOADS[name].join, options)
    expected = race.prepare()
    for path in race.task(None).inputs:
        bucket.curl(path.name, "-T", path)
    ours = [Case(place, Entrant("spilljoin", WORKLOADS[name].cap_mib)) for place in PLACES]
    peers = [Case(place, Entrant("polars")) for place in PLACES]
    for number in range(options.runs):
        # The peer is there for its requests, which hardly vary.
        for case in ours + (peers if number == 0 else []):
            run(case, race, bucket, expected)
    shutil.rmtree(race.scratch)
    return [
        [f"`{name}`", own.place, cell(own.entrant), f"**{own.entrant.median / ours[0].entrant.median:.2f}**"]
        + [str(max(own.requests)), cell(peer.entrant), str(max(peer.requests))]
        for own, peer in zip(ours, peers, strict=True)
    ]


def main() -> None:
    parser = racing.parser(__doc__, runs=3)
    parser.add_argument("workloads", nargs="*", default=NAMES, metavar="WORKLOAD")
    parser.add_argument("--delay", type=float, default=0.03, help="seconds, added to each request")
    options = parser.parse_args()
    directory: Path = options.dir / "bucket"
    shutil.rmtree(directory, ignore_errors=True)
    with slow_bucket(directory, options.delay) as bucket:
        rows = [row for name in options.workloads for row in measure(name, bucket, options)]
    shutil.rmtree(directory)
    print("Seconds, as median (least–most) / peak MiB.\n")
    print_table(["Workload", "Files", "spilljoin", "Over disk", "Requests", "Polars", "Its requests"], rows)


if __name__ == "__main__":
    main()
