"""What pandas and Polars hold beyond Arrow's plain columns goes in, and comes out as it was."""

import json
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import rows, run

import spilljoin

KEYS = pd.DataFrame({"k": [1, 2, 3]})
LONG = 2**60 + 1
LEVELS = ["low", "mid", "unused; é", "high"]
PLACES = [{}, {"processes": 2}]


def through(table, **options):
    """The table's rows with the keys 1 to 3, of which it may lack some."""
    return spilljoin.join(KEYS, table, on="k", how="left", keep_order=True, **options)


@pytest.mark.parametrize(
    ("value", "kind", "dtype"),
    [
        (LONG, pa.int64(), "Int64"),
        (-LONG, pa.int64(), "Int64"),
        (2**64 - 1, pa.uint64(), "UInt64"),
        (2**53, pa.int64(), "float64"),
    ],
)
def test_integers_with_nulls_are_floats_only_if_that_rounds_none(value, kind, dtype):
    found = through(pa.table({"k": [1, 2], "n": pa.array([value, None], kind)})).to_pandas()
    pd.testing.assert_frame_equal(found, KEYS.assign(n=pd.Series([value, None, None], dtype=dtype)))


def test_nested_long_integers_keep_their_digits():
    columns = {
        "list": pa.array([[LONG, None]]),
        "struct": pa.array([{"id": LONG}]),
        "map": pa.array([[("a", LONG), ("b", None)]], pa.map_(pa.string(), pa.int64())),
        "deep": pa.array([[{"id": LONG}, {"id": None}]]),
    }
    found = through(pa.table({"k": [1], **columns})).to_pandas()
    for name, column in columns.items():
        value = found[name][0]
        assert (value.tolist() if isinstance(value, np.ndarray) else value) == column[0].as_py()
        assert found[name][1] is None


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda frame: frame.set_axis(pd.RangeIndex(7, 9, name="n")), {"k": [1, 2], "v": ["p", "q"], "n": [7, 8]}),
        (lambda frame: frame.set_index(["k", "v"]), {"k": [1, 2], "v": ["p", "q"]}),
        (lambda frame: frame.set_index("k", append=True), {"v": ["p", "q"], "k": [1, 2]}),
        (lambda frame: frame.set_index(["v", "k"], drop=False), {"k": [1, 2], "v": ["p", "q"]}),
        (lambda frame: frame.rename_axis("v"), {"k": [1, 2], "v": ["p", "q"], "__index_level_0__": [0, 1]}),
        (lambda frame: frame.set_index("k")["v"], {"v": ["p", "q"], "k": [1, 2]}),
        (lambda frame: pl.from_pandas(frame)["k"], {"k": [1, 2]}),
        (lambda frame: pl.from_pandas(frame).to_struct(), {"k": [1, 2], "v": ["p", "q"]}),
    ],
)
def test_an_index_or_a_series_gives_the_columns_that_have_names(change, expected):
    table = change(pd.DataFrame({"k": [1, 2], "v": ["p", "q"]}))
    found = spilljoin.join(table, KEYS, on="k", keep_order=True).to_arrow().to_pydict()
    assert list(found.items()) == list(expected.items())


def test_a_column_may_be_named_by_a_number():
    left, right = pd.DataFrame([[1, 5, "p"], [2, 6, "q"]]), pd.DataFrame([[5, 1, "x"]])
    assert rows(spilljoin.join(left, right, on={0: 1, 1: 0}, select=[2])) == [("p",)]
    assert rows(spilljoin.join(left, left, on=left.columns)) == [(1, 5, "p"), (2, 6, "q")]
    assert rows(spilljoin.join(left, right, on=0, how="anti", select=0)) == [(1,), (2,)]


@pytest.mark.parametrize("options", PLACES)
@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame,
        lambda frame: [frame[:1], frame[1:]],
        lambda frame: pa.table(frame).to_reader(1),
        lambda frame: pl.from_pandas(frame).cast({"level": pl.Enum(LEVELS)}),
        lambda frame: pl.from_pandas(frame).cast({"level": pl.Enum(LEVELS)}).lazy(),
        lambda frame: spilljoin.join(frame, KEYS, on="k"),
    ],
)
def test_ordered_categories_come_out_as_such(change, options):
    frame = pd.DataFrame({"k": [1, 2], "level": pd.Categorical(["high", "low"], LEVELS, ordered=True)})
    expected = KEYS.assign(level=pd.Categorical(["high", "low", None], LEVELS, ordered=True))
    pd.testing.assert_frame_equal(through(change(frame), **options).to_pandas(), expected)
    column = pl.DataFrame(through(change(frame), **options))["level"]
    assert (column.dtype, column.to_list()) == (pl.Enum(LEVELS), ["high", "low", None])


@pytest.mark.parametrize("options", PLACES)
def test_ordered_categories_compare_in_their_order(options):
    frame = KEYS.assign(level=pd.Categorical(["high", "low", "mid"], LEVELS, ordered=True))
    enums = pl.from_pandas(frame).cast({"level": pl.Enum(LEVELS)})
    for table in (frame, [frame[:1], frame[1:]], enums, enums.lazy()):
        found = spilljoin.join(table, KEYS, on="k", left_filter="level >= 'mid'", select="k", **options)
        assert rows(found) == [(1,), (3,)]


def test_ordered_categories_outlast_a_query_and_a_file():
    frame = pd.DataFrame({"k": [1, 2, 3], "level": pd.Categorical(["high", "low", "mid"], LEVELS, ordered=True)})
    sql = "select k, level from t join a using (k) join a b using (k)"
    spilljoin.query(sql, tables={"t": frame, "a": KEYS}).write("o.arrow")
    through("o.arrow").write("o.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet("o.parquet"), frame)
    pd.testing.assert_frame_equal(through("o.parquet").to_pandas(), frame)


def test_a_later_piece_may_not_add_to_ordered_categories():
    pieces = [pl.DataFrame({"k": [1], "level": pl.Series([name], dtype=pl.Enum([name]))}) for name in "ab"]
    assert through(pieces, select="k").count() == 4
    with pytest.raises(spilljoin.InputError, match='"level" has other categories'):
        through(pieces).to_arrow()


@pytest.mark.parametrize(
    "values",
    [
        pd.cut([1.5, 4], [0, 2, 5, 9]),
        pd.Categorical([LONG, 1], [LONG, 2, 1], ordered=True),
        pd.Categorical(pd.period_range("2024-01", periods=2, freq="M"), ordered=True),
        pd.period_range("2024-01", periods=2, freq="Q-MAR").array,
        pd.interval_range(0.5, periods=2, closed="left").array,
        pd.interval_range(pd.Timestamp("2024-01-01"), periods=2).array,
    ],
)
def test_periods_intervals_and_their_categories_come_back_in_pandas(values):
    frame = pd.DataFrame({"k": [1, 2], "v": values})
    pd.testing.assert_frame_equal(through(frame).to_pandas(), KEYS.merge(frame, how="left"))


def test_a_note_tells_of_an_order_that_expressions_do_not_follow():
    frame = KEYS.assign(grade=pd.Categorical([1, 2, 3], [3, 2, 1], ordered=True))
    with pytest.warns(spilljoin.Note, match="'grade' in the right input are not text"):
        through(frame, right_filter="grade > 2")


@pytest.mark.filterwarnings("ignore:.*deprecated")
def test_text_has_periods_and_intervals_as_pandas_spells_them():
    frequencies = "Y Y-JUN Q Q-JAN M 2M W W-MON W-WED W-SAT B D h min s ms us ns".split()
    times = ["2024-01-17 10:11:12.123456789", "1969-12-26 23:59:59.5", None]
    periods = {frequency: pd.PeriodIndex(times, freq=frequency) for frequency in frequencies}
    sides = ("left", "right", "both", "neither")
    intervals = {closed: pd.interval_range(0, 3, closed=closed) for closed in sides}
    frame = KEYS.assign(**periods, **intervals, bins=pd.cut([0.7, 3, 99], [0.5, 2.5, 5.5]))
    through(frame).write("o.parquet")
    for table in (frame, "o.parquet"):
        through(table).write("o.csv")
        assert Path("o.csv").read_text() == frame.to_csv(index=False)
    through(frame, select=["M", "left"]).write("o.jsonl")
    first = json.loads(Path("o.jsonl").read_text().splitlines()[0])
    assert first == {"M": "2024-01", "left": {"left": 0, "right": 1}}
    script = "import spilljoin; print(spilljoin.query(\"select M from 'o.parquet'\").to_pandas().dtypes['M'])"
    assert run(script) == "period[M]\n"


def test_a_period_is_a_key_only_beside_its_own_frequency():
    months, years = (pd.DataFrame({"p": pd.PeriodIndex.from_ordinals([54], freq=freq)}) for freq in "MY")
    pd.testing.assert_frame_equal(spilljoin.join(months, months, on="p", how="full").to_pandas(), months)
    for other in (years, pd.DataFrame({"p": [54]}), pd.DataFrame({"p": ["54"]})):
        with pytest.raises(spilljoin.SchemaError, match="a period of the frequency M"):
            spilljoin.join(months, other, on="p").count()


@pytest.mark.parametrize("duration", [pd.Timedelta, np.timedelta64])
def test_a_tolerance_keeps_its_nanoseconds(duration):
    left, right = (pd.DataFrame({"t": pd.to_datetime([at], unit="ns")}) for at in (1500, 0))
    counts = [spilljoin.join(left, right, asof="t", tolerance=duration(n, "ns")).count() for n in (1499, 1500)]
    assert counts == [0, 1]


OBJECTS = pl.DataFrame({"k": [1, 2], "odd": pl.Series([Path("p"), Path("q")], dtype=pl.Object)})
MIXED = pd.DataFrame({"k": [1, 2], "odd": [5, "n/a"]})


@pytest.mark.parametrize(
    "table",
    [
        OBJECTS,
        OBJECTS.lazy(),
        pl.DataFrame({"k": [1, 2], "odd": pl.Series([2**127 - 1, 0], dtype=pl.Int128)}),
        MIXED,
        MIXED.assign(odd=[10**30, 1]),
        [MIXED[:1].infer_objects(), MIXED[1:].infer_objects()],
        [*[MIXED[:0].astype({"odd": int})] * 100, MIXED],
    ],
)
def test_a_column_that_arrow_cannot_hold_is_an_error_only_if_it_is_read(table):
    assert rows(spilljoin.join(table, KEYS, on="k", select="k")) == [(1,), (2,)]
    assert rows(spilljoin.query("select k from t", tables={"t": table})) == [(1,), (2,)]
    readings = [
        spilljoin.join(table, KEYS, on="k"),
        spilljoin.join(table, KEYS, on="k", select="k", left_filter="odd is null"),
        spilljoin.join(table, KEYS, on={"odd": "k"}, select="k"),
        spilljoin.query("select * from t", tables={"t": table}),
    ]
    for result in readings:
        with pytest.raises(spilljoin.Error, match="column '?odd"):
            result.to_arrow()


def test_wide_integers_and_sparse_columns_go_in():
    wide = pl.DataFrame({"k": [1], "n": pl.Series([10**30], dtype=pl.Int128)})
    sparse = pd.DataFrame({"k": [1], "s": pd.arrays.SparseArray([7])})
    assert rows(spilljoin.join(wide, sparse, on="k")) == [(1, 10**30, 7)]


@pytest.mark.parametrize("key", ["x", 1, date(2024, 1, 1)])
def test_a_column_without_values_joins_to_any_key(key):
    left = pa.table({"b": [key]})
    nothing = pd.DataFrame({"b": [], "n": []})
    for right in (nothing, nothing.astype({"n": int}), pd.DataFrame({"b": [np.nan], "n": [1]})):
        assert rows(spilljoin.join(left, right, on="b", how="left")) == [(key, None)]
    assert rows(spilljoin.query("select * from l left join r using (b)", {"l": left, "r": nothing})) == [(key, None)]


def test_a_frame_that_a_filter_has_emptied_keeps_its_types():
    frame = pd.DataFrame({"k": [1], "price": [0.5]})
    assert through(frame[frame.price > 1]).to_arrow().schema.field("price").type == pa.float64()
