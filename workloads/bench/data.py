"""Makes one input file: data.py SPILLJOIN PATH SCALE. Parquet is written by pyarrow, DuckDB or tpcgen-cli."""

import gzip
import shutil
import subprocess
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import tpcgen
from numpy.typing import NDArray
from peers import quoted
from tables import tables

WIDE_ROWS, HOT_ROWS = 985_000, 900_000
PARTS = 2000
NARROW_ROWS = {"left": 64_000_000, "right": 16_000_000}


def write_parquet(path: Path, row_groups: Iterable[pa.Table]) -> None:
    writer = None
    for group in row_groups:
        writer = writer or pq.ParquetWriter(path, group.schema, compression="snappy")
        writer.write_table(group)
    if writer:
        writer.close()


def tpch(spilljoin: str, path: Path, name: str, scale: float) -> None:
    table, factor = name.split(".")[0].split("-sf")
    command = [spilljoin, "generate", "tpch", table, "--scale", str(float(factor) * scale)]
    if name.endswith(".csv"):
        subprocess.run([*command, "--output-format", "csv", "-o", path], check=True)
        return
    subprocess.run([*command, "-o", arrow := path.with_suffix(".arrow")], check=True)
    rows = pa.ipc.open_file(pa.memory_map(str(arrow))).read_all()
    plain = pa.schema([(f.name, pa.string() if f.type == pa.string_view() else f.type) for f in rows.schema])
    write_parquet(path, (rows.slice(start, 122_880).cast(plain) for start in range(0, len(rows), 122_880)))
    arrow.unlink()


def tpcds(path: Path, name: str, scale: float) -> None:
    table, factor = name.removeprefix("tpcds-").split(".")[0].split("-sf")
    tpcgen.generate_table("tpcds", float(factor) * scale, table, path)


def wide(prefix: str, keys: NDArray[np.int64], rng: np.random.Generator) -> Iterator[pa.Table]:
    """Rows of 700 to 1,500 bytes of random hex."""
    for some in np.array_split(keys, len(keys) // 16_384 + 1):
        offsets = np.concatenate([[0], rng.integers(700, 1501, len(some)).cumsum()]).astype(np.int32)
        text = rng.bytes(int(offsets[-1]) // 2 + 1).hex().encode()
        filler = pa.Array.from_buffers(pa.string(), len(some), [None, pa.py_buffer(offsets), pa.py_buffer(text)])
        yield pa.table({f"{prefix}_key": some, f"{prefix}_filler": filler})


def synthetic(path: Path, name: str, scale: float) -> None:
    kind, side = name.split(".")[0].split("-")
    rng = np.random.default_rng(list(name.encode()))
    if kind == "narrow":
        keys = np.unique(np.random.default_rng(0).integers(-(2**63), 2**63 - 1, int(NARROW_ROWS["right"] * scale)))
        keys = rng.permutation(keys) if side == "right" else rng.choice(keys, int(NARROW_ROWS["left"] * scale))
        write_parquet(
            path, (pa.table({f"{side[0]}_key": some}) for some in np.array_split(keys, len(keys) // 2**20 + 1))
        )
        return
    keys = rng.permutation(int(WIDE_ROWS * scale))
    if kind == "hot":
        keys = keys[: int(HOT_ROWS * scale)]
        keys[: len(keys) // 2] = keys[0]
        rng.shuffle(keys)
    write_parquet(path, wide(side[0], keys, rng))


def copy(select: str, path: Path, options: str) -> None:
    duckdb.execute("set enable_progress_bar = false")
    duckdb.execute(f"copy ({select}) to {quoted(str(path))} ({options})")


def make(spilljoin: str, path: Path, scale: float) -> Path:
    """Makes a file, and any that it is made from, unless it is there."""
    if path.exists():
        return path
    unfinished = path.with_suffix(".unfinished")
    shutil.rmtree(unfinished, ignore_errors=True)
    if path.suffix == ".gz":
        with open(make(spilljoin, path.with_suffix(""), scale), "rb") as text, gzip.open(unfinished, "wb", 6) as out:
            shutil.copyfileobj(text, out)
    elif path.suffix == ".jsonl":
        copy(f"from {quoted(str(make(spilljoin, path.with_suffix('.csv'), scale)))}", unfinished, "format json")
    elif path.suffix == ".parts":
        orders = quoted(str(make(spilljoin, path.with_suffix(".parquet"), scale)))
        select = f"select *, o_orderkey % {PARTS} as part from {orders} order by part"
        copy(select, unfinished, "format parquet, partition_by part")
    elif path.name.startswith("tpcds-"):
        tpcds(unfinished, path.name, scale)
    elif "-sf" in path.name:
        tpch(spilljoin, unfinished, path.name, scale)
    elif table := tables(scale).get(path.stem):
        copy(table.sql(), unfinished, "format parquet")
    else:
        synthetic(unfinished, path.name, scale)
    return unfinished.rename(path)


if __name__ == "__main__":
    make(sys.argv[1], Path(sys.argv[2]), float(sys.argv[3]))
