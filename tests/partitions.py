"""DuckDB, Polars and pyarrow read partitioned folders back, with each value as it was."""

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet as pq
from checks import join, refused, run
from lakes import every_type, query, rows


def read_back(source, name):
    pq.write_table(source, "in/t.parquet")
    join(["query", "from 'in/t.parquet'", "--partition-by", name, "-o", "out/", "--workers", "3"])
    column = source.select([name]).schema
    sql_type = duckdb.sql(f"describe select \"{name}\" from 'in/t.parquet'").fetchall()[0][1]
    folders = pyarrow.dataset.partitioning(column, flavor="hive")
    polars_types = pl.from_arrow(column.empty_table()).schema
    found = {
        "duckdb": pa.table(
            duckdb.sql(f"from read_parquet('out/*/*.parquet', hive_types = {{'{name}': '{sql_type}'}})")
        ),
        "polars": pl.scan_parquet("out/", hive_schema=polars_types).collect().to_arrow(),
        "pyarrow": pyarrow.dataset.dataset("out", partitioning=folders).to_table(),
    }
    for reader, table in found.items():
        own, wanted = rows(table.select(source.column_names)), rows(source)
        assert own == wanted, (reader, name, sorted(set(own) ^ set(wanted))[:4])


def awkward_texts_stay_values():
    texts = [
        None,
        "",
        ".",
        "..",
        "../..",
        "/",
        "a/b",
        "a\\b",
        "a=b",
        "%2F",
        "50%",
        "a+b",
        " a ",
        "é😀",
        "a\nb",
        "*?[a]",
    ]
    texts += ["null", "NULL", "A", "a", "'\"", "#{x}^"]
    for name in ("v", "a b"):
        source = pa.table({"k": range(len(texts)), name: texts})
        read_back(source, name)
    # A folder's value has no type here, so an empty one is null.
    assert rows(query("from 'out'")) == rows([{"k": k, name: text or None} for k, text in enumerate(texts)])


def values_of_every_type():
    source = every_type(0, 12)
    for name in ["truth", "small", "real", "day", "instant", "clock"]:
        read_back(source.select(["k", "pair", name]), name)
    pq.write_table(source, "in/t.parquet")
    for name in ["blob", "pair"]:
        refused(["query", "from 'in/t.parquet'", "--partition-by", name, "-o", "out/"], name, "cast it")


run(awkward_texts_stay_values, values_of_every_type)
