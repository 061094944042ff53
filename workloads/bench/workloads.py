"""The benchmark's workloads. Each is an inner join from files to a file, with every column."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Join:
    left: str
    right: str
    left_key: str
    right_key: str
    count_only: bool = False

    @property
    def extension(self) -> str:
        return self.left.rsplit(".", 1)[1]


@dataclass(frozen=True)
class Workload:
    join: Join
    cap_mib: int | None
    target: float  # the most that spilljoin's time may be, over the fastest peer's


CSV = Join("lineitem-sf1.csv", "orders-sf1.csv", "l_orderkey", "o_orderkey")
TPCH = Join("lineitem-sf2.parquet", "orders-sf2.parquet", "l_orderkey", "o_orderkey")
WIDE = Join("wide-left.parquet", "wide-right.parquet", "l_key", "r_key")
HOT = Join("wide-left.parquet", "hot-right.parquet", "l_key", "r_key")
NARROW = Join("narrow-left.parquet", "narrow-right.parquet", "l_key", "r_key", count_only=True)

WORKLOADS = {
    "csv": Workload(CSV, None, 0.35),
    "csv-spill": Workload(CSV, 128, 0.5),
    "tpch": Workload(TPCH, None, 0.9),
    "tpch-spill": Workload(TPCH, 256, 1.0),
    "wide-spill": Workload(WIDE, 256, 1.0),
    "hot-key": Workload(HOT, 256, 1.0),
    "narrow": Workload(NARROW, None, 0.6),
}
