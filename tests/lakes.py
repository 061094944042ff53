"""What the checks of Delta and Iceberg tables share."""

import datetime
import json
import math
import struct
import zlib
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from checks import join
from pyroaring import BitMap

UTC = datetime.UTC
WAYS = [["--workers", "1"], ["--workers", "3", "--frames", "8"], ["--processes", "2"]]


def plain(value):
    """A value that compares alike, whichever library has read it."""
    if isinstance(value, dict):
        return {name: plain(own) for name, own in value.items()}
    if isinstance(value, (list, tuple)):
        return [plain(own) for own in value]
    if isinstance(value, datetime.datetime) and value.tzinfo:
        return value.astimezone(UTC).isoformat()
    if isinstance(value, float) and math.isnan(value):
        return "NaN"
    return getattr(value, "bytes", value)


def rows(table):
    return sorted(repr(plain(row)) for row in (table if isinstance(table, list) else table.to_pylist()))


def query(sql, *flags):
    join(["query", sql, "-o", "out.parquet", "--report", "report.json", *flags])
    return pq.read_table("out.parquet")


def gives(source, expected, ways=WAYS):
    """All of a table has these rows, however the job is run."""
    for way in ways:
        found, wanted = rows(query(f"select * from {source}", *way)), rows(expected)
        assert found == wanted, (source, way, len(found), len(wanted), sorted(set(found) ^ set(wanted))[:4])


def skipped():
    """The files and row groups that the last query's filters ruled out."""
    workers = json.loads(Path("report.json").read_text())["workers"]
    return sum(sum(worker["splits_pruned"].values()) for worker in workers)


def filters_rule_out_two_of_three_files():
    """For a table `t` of three files, which have the first 30 rows of `every_type`."""
    for test in ["k >= 25", "day > '1970-05-20'", "price > 249.5", "text > 'a b/%025'", "clock > '1970-01-06 18:00'"]:
        assert query(f"select k from 't' where {test}")["k"].to_pylist() == [25, 26, 27, 28, 29], test
        assert skipped() == 2, test


def every_type(start, count):
    """A table with a null in each column but `k`."""
    ks = range(start, start + count)
    day, noon = datetime.date(1969, 12, 1), datetime.datetime(1969, 12, 30, 12, 0, 0, 123456)
    pair = pa.struct([("x", pa.int32()), ("y", pa.string())])
    columns = {
        "truth": (pa.bool_(), lambda k: k % 2 == 0),
        "small": (pa.int32(), lambda k: k - 5),
        "single": (pa.float32(), lambda k: k / 10),
        "real": (pa.float64(), lambda k: k / 3 - 2),
        "price": (pa.decimal128(9, 2), lambda k: Decimal(k * 1001) / 100),
        "huge": (pa.decimal128(38, 6), lambda k: Decimal(f"{10**22 + k}.000001")),
        "text": (pa.string(), lambda k: f"a b/%{k:03}=é:"),
        "long_text": (pa.string(), lambda k: "x" * 70 + f"\U0001f600{k}"),
        "day": (pa.date32(), lambda k: day + datetime.timedelta(days=7 * k)),
        "instant": (pa.timestamp("us", "UTC"), lambda k: (noon + datetime.timedelta(hours=7 * k)).replace(tzinfo=UTC)),
        "clock": (pa.timestamp("us"), lambda k: noon + datetime.timedelta(hours=7 * k)),
        "blob": (pa.binary(), lambda k: bytes([k % 256, 255])),
        "pair": (pair, lambda k: {"x": k, "y": None if k % 2 else "y"}),
        "pairs": (pa.list_(pair), lambda k: [{"x": k, "y": "a"}, None][: k % 3]),
        "lookup": (pa.map_(pa.string(), pa.int64()), lambda k: [(f"key{k}", k)]),
    }
    arrays = {name: pa.array([None if k % 7 == 3 else of(k) for k in ks], kind) for name, (kind, of) in columns.items()}
    return pa.table({"k": pa.array(ks, pa.int64()), **arrays})


def filters_keep_every_value(source, table):
    """No file is ruled out by its statistics if it has the value that is asked for."""
    flat = [field.name for field in table.schema if not pa.types.is_nested(field.type) and field.name != "blob"]
    join(["query", f"select * from {source}", "-o", "copy.parquet"])
    for name in flat:
        for test in ("=", "<", ">=", "is not distinct from"):
            for k in (0, 3, 9, 10, table.num_rows - 1):
                literal = query(f"select {name}::varchar as v from 'copy.parquet' where k = {k}")["v"][0].as_py()
                literal = "null" if literal is None else f"'{literal}'"
                found, wanted = (
                    rows(query(f"select k from {of} where {name} {test} {literal}", "--workers", "1"))
                    for of in (source, "'copy.parquet'")
                )
                assert found == wanted, (name, test, literal)


def deletion_vector(positions):
    """A vector as both formats have it: a magic number, and Roaring's portable form for 64 bits."""
    return bytes.fromhex("d1d33964") + struct.pack("<QI", 1, 0) + BitMap(positions).serialize()


def framed(vector):
    return struct.pack(">I", len(vector)) + vector + struct.pack(">I", zlib.crc32(vector))
