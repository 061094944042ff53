"""Inputs that come a piece at a time, and perhaps only once."""

import io

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pytest
from helpers import rows

import spilljoin

TABLE = pa.table({"k": [row % 10_000 for row in range(20_000)], "v": [f"value {row:020}" for row in range(20_000)]})
SELF_JOIN = "select a.k, a.v, b.v as w from t a join t b using (k)"


class Foreign:
    """A stream of another library, which gives its rows once."""

    def __init__(self):
        self.reader = TABLE.to_reader(3000)

    def __arrow_c_stream__(self, requested_schema=None):
        return self.reader.__arrow_c_stream__()


ONE_SHOTS = {
    "reader": lambda: TABLE.to_reader(3000),
    "generator": lambda: (batch for batch in TABLE.to_batches(3000)),
    "chunks": lambda: pd.read_csv(io.StringIO(TABLE.to_pandas().to_csv(index=False)), chunksize=3000),
    "list of a reader": lambda: [TABLE.to_reader(3000)],
    "result of a reader": lambda: spilljoin.query("select * from t", {"t": TABLE.to_reader(3000)}),
}
REPEATABLE = {
    "lazy": lambda: pl.from_arrow(TABLE).lazy(),
    "dataset": lambda: pyarrow.dataset.dataset(TABLE),
    "duckdb": lambda: duckdb.connect().from_arrow(TABLE),
    "result": lambda: spilljoin.query("select * from t", {"t": TABLE}),
}
STREAMS = {**ONE_SHOTS, **REPEATABLE, "foreign": Foreign}


def self_joined():
    return rows(duckdb.sql(SELF_JOIN.replace(" t ", ' "TABLE" ')))


@pytest.mark.parametrize("kind", ONE_SHOTS)
def test_what_comes_once_is_refused_as_two_inputs(kind):
    stream = ONE_SHOTS[kind]()
    with pytest.raises(spilljoin.UsageError, match="the left input and the right input read the same"):
        spilljoin.join(stream, stream, on="k")
    with pytest.raises(spilljoin.UsageError, match="read the same"):
        spilljoin.query("select * from a, b", {"a": stream, "b": spilljoin.join(stream, TABLE, on="k")})
    assert spilljoin.join(stream, TABLE, on="k").count() == 40_000


def test_a_reader_that_one_result_has_read_is_no_empty_table_for_another():
    reader = TABLE.to_reader()
    assert spilljoin.join(reader, TABLE, on="k").count() == 40_000
    with pytest.raises(spilljoin.UsageError, match="an earlier run has read it"):
        spilljoin.join(reader, TABLE, on="v").count()


@pytest.mark.parametrize("kind", REPEATABLE)
def test_what_can_be_read_again_may_be_both_inputs(kind):
    stream = REPEATABLE[kind]()
    assert rows(spilljoin.join(stream, stream, on="k")) == self_joined()


@pytest.mark.parametrize("kind", STREAMS)
def test_a_query_is_explained_and_then_reads_a_stream_twice(kind):
    result = spilljoin.query(SELF_JOIN, {"t": STREAMS[kind]()})
    assert result.explain() == result.explain()
    assert rows(result) == self_joined()


def test_the_copy_of_a_stream_counts_towards_max_spill_and_reaches_a_cluster():
    lazy = REPEATABLE["lazy"]()
    with pytest.raises(spilljoin.SpillLimitError, match="a copy of the t stream"):
        spilljoin.query(SELF_JOIN, {"t": lazy}, max_spill="500KiB").count()
    assert spilljoin.query(SELF_JOIN, {"t": lazy}, max_spill="1MiB").count() == 40_000
    assert rows(spilljoin.query(SELF_JOIN, {"t": lazy}, processes=2)) == self_joined()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["5", "6", "", "7"], [5, 6, None, 7]),
        (["5", "6", "0.5", "7"], [5, 6, 0.5, 7]),
        (["", "", "p", "q"], [None, None, "p", "q"]),
        (["p", "q", "", ""], ["p", "q", None, None]),
        (["True", "False", "", "True"], [True, False, None, True]),
        ([str(2**60 + 1), "6", "", "7"], [2**60 + 1, 6, None, 7]),
        (["5"] * 200 + ["", "7"], [5] * 200 + [None, 7]),
    ],
)
def test_the_chunks_of_pandas_may_drift_in_type(cells, expected):
    text = "k,n\n" + "".join(f"{row},{cell}\n" for row, cell in enumerate(cells))
    result = spilljoin.query("select * from t", {"t": pd.read_csv(io.StringIO(text), chunksize=2)})
    assert dict(rows(result)) == dict(enumerate(expected))


@pytest.mark.parametrize(
    ("first", "later"), [(1, 0.5), (0.5, 2**60 + 1), (1, "1"), ([1], [0.5]), (pa.scalar(1, pa.int8()), 300)]
)
def test_a_later_value_that_does_not_fit_is_an_error_if_it_is_read(first, later):
    pieces = [pa.table({"k": [1], "n": [first]}), pa.table({"k": [2], "n": [later]})]
    assert rows(spilljoin.query("select k from t", {"t": pieces})) == [(1,), (2,)]
    with pytest.raises(spilljoin.InputError, match='"n" began as'):
        spilljoin.query("select n from t", {"t": pieces}).to_arrow()


def test_a_relation_that_repeats_a_name_has_duckdbs_names():
    relation = duckdb.sql("select 1 as k, 2 as n, 3 as n")
    assert spilljoin.join(relation, TABLE[:2], on="k", how="semi").to_arrow().to_pylist() == [
        {"k": 1, "n": 2, "n_1": 3}
    ]
