"""Times `spilljoin maintain` on TPC-H orders and customer against joining afresh, and prints Markdown."""

import argparse
import csv
import json
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
KEY = ("--on", "o_custkey=c_custkey", "--workers", "2")
BATCH = 1000
RUNS = 5


class Table:
    """One input, as the changes so far have left it."""

    def __init__(self, side: str, path: Path) -> None:
        self.side = side
        self.header, *self.lines = path.read_text().splitlines()
        self.names = self.header.split(",")

    def update(self, rng: random.Random) -> Iterator[str]:
        """Deletes a row, and inserts it again with another comment of the same length."""
        index = rng.randrange(len(self.lines))
        (old,) = csv.reader([self.lines[index]])
        new = [*old[:-1], rng.randbytes(len(old[-1])).hex()[: len(old[-1])]]
        self.lines[index] = ",".join(f'"{value}"' for value in new)
        for diff, values in ((-1, old), (1, new)):
            yield json.dumps({"side": self.side, "diff": diff, "row": dict(zip(self.names, values, strict=True))})

    def save(self, path: Path) -> Path:
        path.write_text("\n".join([self.header, *self.lines]))
        return path


def digest(changes: Iterable[bytes]) -> int:
    """An order-free sum over the rows, each taken as many times as its diff says."""
    parts = (line.partition(b', "row": ') for line in changes)
    return sum(int(head.rsplit(b" ", 1)[1]) * zlib.crc32(row[:-1]) for head, _, row in parts if row)


def read_batch(pipe: int) -> bytes:
    blocks = [b""]
    while not (blocks[-1] if len(blocks) < 2 else blocks[-2][-20:] + blocks[-1][-20:]).endswith(b'"commit": true}\n'):
        blocks.append(os.read(pipe, 1 << 20))
        if not blocks[-1]:
            sys.exit("spilljoin maintain ended early")
    return b"".join(blocks)


def resident_mib(pid: int, field: str) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split(f"{field}:")[1].split()[0]) / 1024


def join_afresh(binary: str, inputs: list[Path], output: Path) -> float:
    output.unlink(missing_ok=True)
    started = time.perf_counter()
    subprocess.run([binary, "join", *inputs, *KEY, "-o", output], check=True)
    return time.perf_counter() - started


def measure(binary: str, scale: float, batches: int, scratch: Path) -> bool:
    inputs = [scratch / "orders.csv", scratch / "customer.csv"]
    for path in inputs:
        subprocess.run([binary, "generate", "tpch", path.stem, "--scale", str(scale), "-o", path], check=True)
    afresh = {
        kind: statistics.median(join_afresh(binary, inputs, scratch / f"result.{kind}") for _ in range(RUNS))
        for kind in ("jsonl", "csv")
    }
    tables, rng = [Table("left", inputs[0]), Table("right", inputs[1])], random.Random(1)
    command = [binary, "maintain", *map(str, inputs), *KEY, "--changes", "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdin and process.stdout
        started = time.perf_counter()
        first = read_batch(process.stdout.fileno())
        loading, total = time.perf_counter() - started, digest(first.splitlines())
        seconds, memory = [], [resident_mib(process.pid, "VmRSS")]
        for _ in range(batches):
            # Every row is as likely to change as any other.
            chosen = rng.choices(tables, [len(table.lines) for table in tables], k=BATCH // 2)
            text = "\n".join([*(line for table in chosen for line in table.update(rng)), '{"commit": true}\n']).encode()
            started = time.perf_counter()
            process.stdin.write(text)
            process.stdin.flush()
            changes = read_batch(process.stdout.fileno())
            seconds.append(time.perf_counter() - started)
            total += digest(changes.splitlines())
            memory.append(resident_mib(process.pid, "VmRSS"))
        peak = resident_mib(process.pid, "VmHWM")
    join_afresh(binary, [table.save(path) for table, path in zip(tables, inputs, strict=True)], scratch / "last.jsonl")
    with open(scratch / "last.jsonl", "rb") as rows:
        is_right = total == sum(zlib.crc32(row.rstrip()) for row in rows)

    median, fifth = statistics.median(seconds), max(len(memory) // 5, 1)
    slow = statistics.quantiles(seconds, n=100)[98]
    fifths = [memory[start : start + fifth] for start in range(0, 5 * fifth, fifth)]
    table = {
        "Batch 0": f"{loading:.2f} s",
        f"A batch of {BATCH:,} changes": f"median {median * 1e3:.1f} ms, mean {statistics.mean(seconds) * 1e3:.1f} ms, "
        f"99th percentile {slow * 1e3:.1f} ms",
        **{
            f"Joining afresh, to {kind}": f"{took:.2f} s, or {took / median:.0f} batches"
            for kind, took in afresh.items()
        },
        f"Resident MiB in each fifth of {batches * BATCH:,} changes": ", ".join(
            f"{min(some):.0f}–{max(some):.0f}" for some in fifths if some
        ),
        "Peak resident MiB": f"{peak:.0f}",
        "The batches add up to the last join": "yes" if is_right else "NO",
    }
    print("| Measure | Value |\n|---|---|", *(f"| {name} | {value} |" for name, value in table.items()), sep="\n")
    return is_right


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="TPC-H's scale factor")
    parser.add_argument("--batches", type=int, default=1000)
    parser.add_argument("--dir", type=Path, default=ROOT / "target/bench", help="for the data and the results")
    parser.add_argument("--binary", default=str(ROOT / "target/release/spilljoin"))
    options = parser.parse_args()
    options.dir.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=options.dir) as scratch:
        return int(not measure(options.binary, options.scale, options.batches, Path(scratch)))


if __name__ == "__main__":
    sys.exit(main())
