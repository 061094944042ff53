"""Tables go in and come out, with the rows that DuckDB gives."""

import datetime
import sqlite3
from decimal import Decimal

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet as pq
import pytest
from helpers import INNER, rows

import spilljoin

COUNT = 20_000
USERS = pa.table(
    {
        "id": [None if row % 97 == 0 else row % 15_000 for row in range(COUNT)],
        "name": [None if row % 11 == 0 else f"user {row} é" * (row % 3) for row in range(COUNT)],
        "score": [row / 8 for row in range(COUNT)],
        "active": [row % 2 == 0 for row in range(COUNT)],
        "seen": [datetime.datetime(2024, 1, 1) + datetime.timedelta(minutes=row) for row in range(COUNT)],
        "owes": pa.array([Decimal(row) / 100 for row in range(COUNT)], pa.decimal128(9, 2)),
        "tags": [list(range(row % 4)) for row in range(COUNT)],
        "home": [{"x": row, "town": str(row % 5)} for row in range(COUNT)],
    }
)
KINDS = {
    "pyarrow": lambda table: table,
    "pandas": lambda table: table.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get),
    "polars": pl.from_arrow,
    "duckdb": lambda table: duckdb.connect().from_arrow(table),
    "reader": lambda table: table.to_reader(3000),
    "lazy": lambda table: pl.from_arrow(table).lazy(),
    "dataset": pyarrow.dataset.dataset,
    "generator": lambda table: (batch for batch in table.to_batches(3000)),
}


@pytest.mark.parametrize("how", ["inner", "full", "anti"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_table_joins_a_file_as_in_duckdb(kind, how):
    pq.write_table(pa.table({"user": range(5000, 35_000), "event": range(30_000)}), "events.parquet")
    found = spilljoin.join(KINDS[kind](USERS), "events.parquet", on={"id": "user"}, how=how, memory="128MiB")
    expected = duckdb.sql(f"from USERS {how} join 'events.parquet' on id = \"user\"").to_arrow_table()
    table = pa.table(found)
    assert table.column_names == expected.column_names
    assert rows(table) == rows(expected)
    assert found.report["rows"]["output"] == len(expected)


@pytest.mark.parametrize("kind", KINDS)
def test_both_sides_may_be_tables_or_empty(kind):
    table = USERS.select(["id", "name"])
    found = spilljoin.join(KINDS[kind](table), KINDS[kind](table), on="id")
    assert rows(found) == rows(duckdb.sql('select * from "table" a join "table" b using (id)'))
    if kind != "generator":
        assert spilljoin.join(KINDS[kind](table.slice(0, 0)), table, on="id", how="right").count() == COUNT


@pytest.mark.parametrize("options", [{}, {"processes": 2}])
def test_two_relations_of_one_duckdb_connection_are_both_read_whole(options):
    left, right = (duckdb.sql(f"select range as k, range * {step} as v from range(2500000)") for step in (2, 3))
    assert spilljoin.join(left, right, on="k", **options).count() == 2_500_000
    with pytest.raises(spilljoin.Error, match="(?i)overflow|out of range"):
        spilljoin.join(left, right, on="k", right_filter="v * 9223372036854775807 > 0", **options).count()
    assert duckdb.sql("select 7").fetchall() == [(7,)]


def test_every_library_reads_a_result_and_it_can_be_read_again():
    result = spilljoin.join("l.csv", pl.read_csv("r.csv", infer_schema=False), on="k")
    readings = [
        pa.table(result),
        pa.RecordBatchReader.from_stream(result).read_all(),
        pl.DataFrame(result),
        pd.DataFrame.from_arrow(result),
        duckdb.sql("select * from result"),
        result.to_arrow(),
        result.to_polars(),
        result.to_pandas(),
        pa.concat_tables(map(pa.table, result.batches())),
    ]
    assert [rows(reading) for reading in readings] == [INNER] * len(readings)
    empty = spilljoin.join("l.csv", "r.csv", on="k", left_filter="false", quiet=True)
    assert pl.DataFrame(empty).columns == empty.to_polars().columns == pa.schema(empty).names == ["k", "a", "b"]
    assert list(empty.batches()) == []


def test_duckdb_reads_a_result_whose_input_comes_only_once():
    result = spilljoin.join("l.csv", iter([pl.read_csv("r.csv", infer_schema=False)]), on="k")
    assert sorted(duckdb.sql("select * from result").fetchall()) == INNER
    with pytest.raises(spilljoin.UsageError, match="the right input can be read only once"):
        result.count()


def test_the_smaller_input_is_built_on_whichever_is_the_table():
    pq.write_table(USERS, "users.parquet")
    few = pl.DataFrame({"id": [1, 2]})
    for left, right, side in [(few, "users.parquet", "left"), ("users.parquet", few, "right"), (few, USERS, "left")]:
        result = spilljoin.join(left, right, on="id")
        assert (result.count(), result.report["plan"]["build"]) == (4, side)


def test_categories_and_nulls_go_in_and_only_a_named_index_is_a_column():
    frame = pd.DataFrame({"k": pd.Categorical(["9", "1", "3"]), "none": None, "n": [0.5, None, 2]})
    expected = [("1", None, None, "p"), ("3", None, 2.0, "r")]
    for table in (frame[frame.k != "9"], frame.set_index("k")[["none", "n"]], pl.from_pandas(frame)):
        found = spilljoin.join(table, "l.csv", on="k").to_arrow()
        assert sorted(found.column_names) == ["a", "k", "n", "none"]
        assert rows(found.select(["k", "none", "n", "a"])) == expected


def test_a_polars_column_of_no_type_goes_in_at_any_depth():
    frame = pl.DataFrame({"k": ["1"], "none": [None], "list": [[None]], "struct": [{"x": None, "y": 1}]})
    for table in (frame, frame.lazy()):
        assert rows(spilljoin.join(table, "l.csv", on="k")) == [("1", None, [None], {"x": None, "y": 1}, "p")]


def test_a_frame_that_pandas_cannot_convert_is_named():
    frame = pd.DataFrame({"k": ["1", 2]})
    with pytest.raises(spilljoin.InputError, match="the right input.*column k"):
        spilljoin.join("l.csv", frame, on=frame.columns).count()


def test_an_iterator_runs_on_the_callers_thread():
    database = sqlite3.connect(":memory:")
    chunks = pd.read_sql("select '1' as k, 5 as n union all select '3', 6", database, chunksize=1)
    assert rows(spilljoin.join("l.csv", chunks, on="k").to_arrow()) == [("1", "p", 5), ("3", "r", 6)]


def test_pieces_with_other_columns_are_refused():
    pieces = [pa.table({"k": ["1"], "v": ["2"]}), pa.table({"v": ["1"], "k": ["2"]})]
    with pytest.raises(spilljoin.InputError, match="a later one has"):
        spilljoin.join("l.csv", pieces, on="k").count()


def test_a_query_uses_a_table_twice_and_a_result_as_an_input():
    tables = {"u": USERS.select(["id", "score"]).to_pandas().dropna(), "j": spilljoin.join("l.csv", "r.csv", on="k")}
    sql = "select a.id, b.score, j.b from u a join u b on a.id + 1 = b.id join j on a.id = j.k::int"
    result = spilljoin.query(sql, tables=tables)
    u, j = tables["u"], tables["j"].to_arrow()  # noqa: F841
    assert rows(result) == rows(duckdb.sql(sql))
    assert "the u table" in result.explain()
    assert rows(spilljoin.query("select count(*) from 'r.csv'")) == [(4,)]
