"""Looking at inputs and results: `describe`, `schema`, `columns` and `head`."""

from pathlib import Path

import pyarrow as pa
import pytest
from helpers import INNER, endless, rows

import spilljoin


def test_describe_tells_what_a_file_holds_and_how_it_is_read():
    Path("odd.csv").write_text("k;day\n1,5;2024-01-02\nNA;\n")
    found = spilljoin.describe("odd.csv", null="NA", memory="64MiB")
    assert (found.columns, found.schema) == (["k", "day"], {"k": "number", "day": "date"})
    assert (found.format, found.detected["delimiter"], found.files) == ("csv", ";", ["odd.csv"])
    assert (found.rows, found.rows_are_exact, found.first_rows) == (2, True, [("1,5", "2024-01-02"), (None, None)])
    assert "1,5   2024-01-02" in str(found) and "`decimal_mark` overrides" in str(found)
    assert spilljoin.describe(["l.csv", "r.csv"]).columns == ["k", "a", "b"]
    with pytest.raises(TypeError, match="processes"):
        spilljoin.describe("l.csv", processes=2)
    with pytest.raises(spilljoin.StorageError, match="absent.csv"):
        spilljoin.describe("absent.csv")


def test_describe_takes_tables_and_iterators():
    table = pa.table({"k": [1, 2], "tags": [["a"], None]})
    for value in (table, iter([table]), table.to_reader()):
        found = spilljoin.describe(value)
        assert (found.schema, found.files, found.rows) == ({"k": "bigint", "tags": "varchar[]"}, [], 2)
        assert found.first_rows == [("1", '["a"]'), ("2", None)]


def test_schema_and_columns_use_up_no_input():
    right = pa.table({"k": ["1", "3", "3"], "b": [7, 8, 9]})
    result = spilljoin.join("l.csv", iter(right.to_batches(1)), on="k")
    assert result.columns == result.schema.names == ["k", "a", "b"]
    assert result.schema == {"k": "varchar", "a": "varchar", "b": "bigint"}
    assert result.report is None
    table = result.to_arrow()
    assert pa.schema(result.schema) == table.schema
    assert rows(table) == [("1", "p", 7), ("3", "r", 8), ("3", "r", 9)]


def test_head_gives_the_first_rows_and_stops_the_join():
    result = spilljoin.join("l.csv", "r.csv", on="k", keep_order=True)
    assert repr(result.head(1)) == "k  a  b\n1  p  x"
    assert [rows(result.head(n)) for n in (0, 1, 10**30)] == [[], INNER[:1], INNER]
    assert result.head(1).to_polars().rows() == INNER[:1] and result.head(0).columns == ["k", "a", "b"]
    assert result.head(1).to_pandas().values.tolist() == [list(INNER[0])]
    head = spilljoin.join(*endless(), on="k").head(100_000)
    assert len(head) == head.to_arrow().num_rows == 100_000 and repr(head).endswith("and 99,950 more")
    with pytest.raises(spilljoin.UsageError):
        result.head(-1)
