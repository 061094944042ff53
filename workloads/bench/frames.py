"""Measures the Python package: on two Polars frames beside its peers, and on files beside the command."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import racing
from racing import THREADS, Entrant, cell, execute, helper, print_table, race_of, warm

from workloads import WORKLOADS

ROWS = 10_000_000
CAP_MIB = 256
# A workload, and a cap that its inputs are at least ten times as large as.
ON_FILES = {"csv-spill": 88, "wide-spill": 128}


def status_mib(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024


def timed(work: Callable[[], Any]) -> tuple[Any, dict[str, float]]:
    """Its result, with its time and what it adds to this process's memory at its peak."""
    Path("/proc/self/clear_refs").write_text("5")
    before, started = status_mib("VmRSS"), time.perf_counter()
    result = work()
    return result, {"seconds": time.perf_counter() - started, "added": status_mib("VmHWM") - before}


def join_frames(engine: str, rows: int, cap_mib: int | None) -> dict[str, Any]:
    """Joins two frames into a third. Nine keys in ten are on both sides, each once, and in no order."""
    os.environ["POLARS_MAX_THREADS"] = str(THREADS)
    import duckdb
    import numpy as np
    import polars as pl

    import spilljoin

    rng = np.random.default_rng(1)
    left, right = (
        pl.DataFrame(
            {
                "k": rng.permutation(rows) + first,
                f"{side}_n": rng.integers(1000, size=rows),
                f"{side}_x": rng.random(rows),
            }
        ).with_columns(pl.format("id{}", f"{side}_n").alias(f"{side}_text"))
        for side, first in (("l", 0), ("r", rows // 10))
    )
    database = duckdb.connect(config={"threads": THREADS, "preserve_insertion_order": False})
    database.register("l", left)
    database.register("r", right)
    # pandas is given frames of its own, and its result is not converted, at least not while it is timed.
    own = [frame.to_pandas() for frame in (left, right) if engine == "pandas"]
    memory = cap_mib and cap_mib << 20
    joins: dict[str, Callable[[], Any]] = {
        "spilljoin": lambda: pl.DataFrame(spilljoin.join(left, right, on="k", workers=THREADS, memory=memory)),
        "polars": lambda: left.join(right, on="k", maintain_order="none"),
        "duckdb": lambda: database.sql("from l join r using (k)").pl(),
        "pandas": lambda: own[0].merge(own[1], on="k"),
    }
    result, figures = timed(joins[engine])
    frame = pl.from_pandas(result) if engine == "pandas" else result
    return {**figures, "digest": [frame.columns, frame.height, int(frame.hash_rows().sum())]}


def join_files(left: str, right: str, output: str, keywords: dict[str, Any]) -> dict[str, float]:
    def work() -> None:
        import spilljoin

        spilljoin.join(left, right, **keywords).write(output)

    return timed(work)[1]


def in_child(entrant: Entrant, timeout: float, function: str, *arguments: Any) -> dict[str, Any]:
    ended = execute([sys.executable, "-B", __file__, "child", json.dumps([function, arguments])], timeout)
    if ended.failure:
        sys.exit(f"{entrant.engine}: {ended.failure}")
    figures: dict[str, Any] = json.loads(ended.stdout)
    entrant.seconds.append(figures["seconds"])
    entrant.peak_mib = max(entrant.peak_mib, figures["added"])
    return figures


def on_frames(options: argparse.Namespace) -> None:
    entrants = [Entrant("spilljoin"), Entrant("spilljoin", CAP_MIB), *map(Entrant, ("polars", "duckdb", "pandas"))]
    rows = int(ROWS * options.scale)
    digests = [
        in_child(entrant, options.timeout, "frames", entrant.engine, rows, entrant.cap_mib)["digest"]
        for _ in range(options.runs)
        for entrant in entrants
    ]
    if any(digest != digests[0] for digest in digests):
        sys.exit(f"the results differ: {digests}")
    best = min(entrant.median for entrant in entrants if entrant.is_peer)
    table = [[one.engine, str(one.cap_mib or "none"), cell(one), f"**{one.median / best:.2f}**"] for one in entrants]
    print_table(["Engine", "Cap, MiB", "Two frames into a third", "Over the fastest peer"], table)


def on_files(name: str, cap_mib: int, options: argparse.Namespace) -> list[str]:
    race = race_of(WORKLOADS[name].join, options)
    expected = race.prepare()
    task = race.task(cap_mib)
    keywords = {"on": {task.left_key: task.right_key}, "memory": cap_mib << 20, "workers": THREADS}
    command, package = Entrant("spilljoin"), Entrant("python")
    for entrant in [command, package] * options.runs:
        shutil.rmtree(race.scratch)
        race.scratch.mkdir()
        warm(task)
        if entrant is command:
            ended = execute(race.command(task, command.flags), options.timeout)
            command.seconds.append(ended.seconds)
            command.peak_mib = max(command.peak_mib, ended.peak_mib)
        else:
            spill = {"spill_dir": task.scratch}
            in_child(package, options.timeout, "files", task.left, task.right, task.output, keywords | spill)
        if len(entrant.seconds) == 1 and json.loads(subprocess.check_output(helper("found", task))) != expected:
            sys.exit(f"{name}, {entrant.engine}: wrong result")
    shutil.rmtree(race.scratch)
    if package.peak_mib > cap_mib:
        sys.exit(f"{name}: Python added {package.peak_mib:.0f} MiB, which is over the cap")
    size = f"{sum(path.stat().st_size for path in task.files) / 2**20:.0f}"
    return [f"`{name}`", size, str(cap_mib), cell(command), cell(package), f"**{package.median / command.median:.2f}**"]


def main() -> None:
    if sys.argv[1:2] == ["child"]:
        function, arguments = json.loads(sys.argv[2])
        print(json.dumps(join_frames(*arguments) if function == "frames" else join_files(*arguments)))
        return
    options = racing.parser(__doc__, runs=5).parse_args()
    print("Seconds, as median (least–most) / MiB added at the peak.\n")
    on_frames(options)
    rows = [on_files(name, cap_mib, options) for name, cap_mib in ON_FILES.items()]
    print_table(["Workload", "Inputs, MiB", "Cap, MiB", "The command", "Python", "Ratio"], rows)


if __name__ == "__main__":
    main()
