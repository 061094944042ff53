"""The benchmark's workloads. Most join two files into a third, with every column, and the rest are queries."""

import re
from dataclasses import dataclass

import queries

TPCH_TABLES = ("customer", "lineitem", "nation", "orders", "part", "partsupp", "region", "supplier")
TPCDS_TABLES = (
    *("catalog_sales", "store_returns", "store_sales"),
    *("customer", "customer_address", "customer_demographics", "household_demographics", "income_band"),
    *("date_dim", "item", "reason", "store", "time_dim"),
)


@dataclass(frozen=True)
class Join:
    left: str
    right: str
    left_key: str
    right_key: str
    output: str | None = "parquet"  # the result's extension; without one, rows are only counted
    how: str = "inner"
    more_peers: tuple[str, ...] = ()  # those that compete here, beside DuckDB and Polars
    as_of: tuple[str, str] | None = None  # the left and the right column
    right_end: str | None = None  # with it, the left key lies between the right key and this column
    also: str | None = None  # a further condition, beside that range
    implied: str | None = None  # an equality that follows from the condition, without which DuckDB tries all pairs

    @property
    def infers_types(self) -> bool:
        return self.left.endswith(".csv") and self.output == "parquet"


@dataclass(frozen=True)
class Query:
    """Some of TPC-H's or TPC-DS's tables at a scale factor, from Parquet to Parquet."""

    sql: str
    factor: int
    is_tpcds: bool = False
    more_peers: tuple[str, ...] = ()
    order: tuple[str, ...] = ()  # the terms of its `order by`: each a column of the result, and perhaps `desc`

    @property
    def tables(self) -> dict[str, str]:
        prefix, names = ("tpcds-", TPCDS_TABLES) if self.is_tpcds else ("", TPCH_TABLES)
        used = (name for name in names if re.search(rf"\b{name}\b", self.sql))
        return {name: f"{prefix}{name}-sf{self.factor}.parquet" for name in used}


@dataclass(frozen=True)
class SuiteQuery:
    """One of TPC-H's own 22 queries, verbatim. suites.py makes its tables, its text and its answer."""

    number: int
    factor: int = 10
    more_peers: tuple[str, ...] = ()


def sorted_lineitem(*order: str, limit: int | None = None) -> Query:
    """Every column of `lineitem` in order. Its six million rows take about a gigabyte in memory."""
    sql = f"select * from lineitem order by {', '.join(order)}" + (f" limit {limit}" if limit else "")
    return Query(sql, 1, order=order)


@dataclass(frozen=True)
class Workload:
    join: Join | Query | SuiteQuery
    cap_mib: int | None = 256


CSV = Join("lineitem-sf1.csv", "orders-sf1.csv", "l_orderkey", "o_orderkey", "csv")
TPCH = Join("lineitem-sf2.parquet", "orders-sf2.parquet", "l_orderkey", "o_orderkey")
# Four in five rows of both inputs have one key.
HOT_AS_OF = Join("hot-trades.parquet", "hot-quotes.parquet", "a_key", "b_key", how="left", as_of=("a_time", "b_time"))
HOT_RANGE = Join(
    "hot-visits.parquet",
    "hot-stays.parquet",
    "a_at",
    "b_lo",
    right_end="b_hi",
    also="a_key = b_key",
    implied="a_at // 1000 = b_lo // 1000",
)

TWO_TABLES = {
    "csv": Workload(CSV, None),
    "csv-spill": Workload(CSV, 128),
    "tpch": Workload(TPCH, None),
    "tpch-spill": Workload(TPCH),
    "wide-spill": Workload(Join("wide-left.parquet", "wide-right.parquet", "l_key", "r_key")),
    "hot-key": Workload(Join("wide-left.parquet", "hot-right.parquet", "l_key", "r_key")),
    "narrow": Workload(Join("narrow-left.parquet", "narrow-right.parquet", "l_key", "r_key", None), None),
    "lookup": Workload(Join("facts.parquet", "small-dimension.parquet", "id2", "m_id2", how="left")),
    "lookup-text": Workload(Join("facts.parquet", "small-dimension.parquet", "id5", "m_id5")),
    "big-to-big": Workload(Join("facts.parquet", "large-dimension.parquet", "id3", "b_id3")),
    "selective": Workload(Join(TPCH.left, "few-suppliers.parquet", "l_suppkey", "s_suppkey")),
    "anti": Workload(Join("digests-left.parquet", "digests-right.parquet", "a_key", "b_key", how="anti")),
    "csv-to-parquet": Workload(Join(CSV.left, CSV.right, CSV.left_key, CSV.right_key)),
    "parquet-to-csv": Workload(
        Join(TPCH.right, "customer-sf2.parquet", "o_custkey", "c_custkey", "csv", more_peers=("clickhouse",))
    ),
    "gzip": Workload(Join("orders-sf1.csv.gz", "customer-sf1.csv", "o_custkey", "c_custkey", "csv")),
    "jsonl": Workload(Join("orders-sf1.jsonl", "customer-sf1.jsonl", "o_custkey", "c_custkey", "jsonl")),
    "many-columns": Workload(Join("floats-left.parquet", "floats-right.parquet", "a_key", "b_key")),
    "nested": Workload(Join("events.parquet", "small-dimension.parquet", "a_key", "m_id2")),
    "many-files": Workload(Join("orders-sf2.parts", "customer-sf2.parquet", "o_custkey", "c_custkey")),
    "as-of": Workload(
        Join("trades.parquet", "quotes.parquet", "a_key", "b_key", how="left", as_of=("a_time", "b_time"))
    ),
    "range": Workload(Join("hits.parquet", "networks.parquet", "a_ip", "b_lo", right_end="b_hi")),
}

SORTS = {
    "sort": Workload(sorted_lineitem("l_shipdate", "l_partkey")),
    # The last two terms are the table's key, so every engine must choose the same rows.
    "top-n": Workload(sorted_lineitem("l_extendedprice desc", "l_orderkey", "l_linenumber", limit=100)),
}

MANY_TABLES = {
    "star": Workload(Query(queries.STAR, 2)),
    **{f"tpch-q{number}": Workload(Query(sql, 1)) for number, sql in queries.TPCH.items()},
    **{f"tpcds-{name}": Workload(Query(sql, 5, is_tpcds=True)) for name, sql in queries.TPCDS.items()},
}

GROUPS = {
    "two-tables": TWO_TABLES,
    "tpch-queries": {f"q{number}": Workload(SuiteQuery(number)) for number in range(1, 23)},
    "many-tables": MANY_TABLES,
    "sorts": SORTS,
}

WORKLOADS = {name: workload for group in GROUPS.values() for name, workload in group.items()}
