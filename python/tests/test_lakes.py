"""Delta tables as inputs, and partitioned folders as outputs."""

import json
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import INNER, rows

import spilljoin


def test_a_snapshot_is_a_reading_keyword():
    field = {"name": "k", "type": "long", "nullable": True, "metadata": {}}
    actions = [{"protocol": {"minReaderVersion": 1}}, {"metaData": {"schemaString": json.dumps({"fields": [field]})}}]
    Path("t/_delta_log").mkdir(parents=True)
    for version in range(2):
        pq.write_table(pa.table({"k": [version]}), f"t/{version}.parquet")
        actions.append({"add": {"path": f"{version}.parquet", "size": Path(f"t/{version}.parquet").stat().st_size}})
        Path(f"t/_delta_log/{version:020}.json").write_text("\n".join(map(json.dumps, actions)))
        actions.clear()
    assert rows(spilljoin.join("t", "t", on="k", how="anti", right_snapshot=0)) == [(1,)]
    assert rows(spilljoin.query("from t", {"t": "t"}, snapshot=0)) == [(0,)]


@pytest.mark.parametrize("columns", [["k", "b"], "k,b"])
def test_write_takes_partition_by(columns):
    assert spilljoin.join("l.csv", "r.csv", on="k").write("out/", partition_by=columns) == len(INNER)
    assert len(list(Path("out").glob("k=*/b=*/part-*.csv"))) == len({(k, b) for k, _, b in INNER})
    assert rows(spilljoin.query("select k, a, b from 'out'")) == INNER
