"""Iceberg tables give the rows that `pyiceberg` reads. ClickHouse confirms equality deletes, which that cannot read."""

import gzip
import json
import os
import shutil
import uuid
from pathlib import Path

import chdb
import pyarrow as pa
import pyarrow.parquet as pq
from checks import join, refused, run
from iceberg_samples import Sample
from lakes import WAYS, every_type, filters_keep_every_value, filters_rule_out_two_of_three_files, gives, query, rows
from pyiceberg.catalog.sql import SqlCatalog
from pyiceberg.table import StaticTable
from pyiceberg.transforms import BucketTransform, DayTransform, TruncateTransform
from pyiceberg.types import DoubleType, LongType, StringType


def create(schema, version=2):
    catalog = SqlCatalog("lake", uri="sqlite:///:memory:", warehouse=Path.cwd().as_uri())
    catalog.create_namespace("n")
    return catalog.create_table(
        "n.t", schema, location=Path("t").resolve().as_uri(), properties={"format-version": version}
    )


def agrees(table):
    gives("'t'", table.scan().to_arrow())
    for snapshot in table.snapshots():
        number = snapshot.snapshot_id
        gives(f"iceberg_scan('t', snapshot_from_id = {number})", table.scan(snapshot_id=number).to_arrow(), WAYS[:1])


def every_snapshot_of_a_changing_table():
    for version in (1, 2):
        shutil.rmtree("t", ignore_errors=True)
        table = create(every_type(0, 1).schema, version)
        gives("'t'", [])
        table.append(every_type(0, 20))
        with table.update_spec() as spec:
            spec.add_identity("truth")
            spec.add_field("instant", DayTransform(), "on_day")
        table.append(every_type(20, 10))
        with table.update_spec() as spec:
            spec.remove_field("truth")
            spec.add_field("k", BucketTransform(2), "bucket")
            spec.add_field("text", TruncateTransform(3), "start")
        table.append(every_type(30, 10))
        table.delete("k < 3 or k = 35")
        with table.update_schema() as schema:
            schema.rename_column("real", "renamed")
            schema.delete_column("price")
            schema.update_column("small", LongType())
            schema.update_column("single", DoubleType())
            schema.rename_column("pair.x", "z")
            schema.delete_column("pairs.y")
            schema.move_first("day")
        # These take the names of older columns, and none of their values.
        with table.update_schema() as schema:
            schema.add_column("price", StringType())
            schema.add_column(("pair", "x"), StringType())
        table.append(pa.Table.from_pylist([{"k": 99, "price": "new", "pair": {"x": "new"}}], table.schema().as_arrow()))
        with table.update_schema() as schema:
            schema.add_column("last", LongType())
        agrees(table)
        assert query("select k from 't' where small = 0")["k"].to_pylist() == [5]


def partitions_of_every_type():
    source = every_type(0, 12)
    table = create(source.schema)
    with table.update_spec() as spec:
        for name in ["truth", "small", "single", "real", "price", "text", "day", "instant", "clock", "blob"]:
            spec.add_identity(name)
    table.append(source)
    agrees(table)
    filters_keep_every_value("'t'", source)
    with table.update_spec() as spec:
        spec.add_field("k", BucketTransform(2), "año del país")
    table.append(source)
    agrees(table)


def statistics_rule_out_files_but_no_row():
    table = create(every_type(0, 1).schema)
    for start in (0, 10, 20):
        table.append(every_type(start, 10))
    filters_keep_every_value("'t'", every_type(0, 30))
    os.remove(next(path for path in Path("t/data").iterdir() if pq.read_table(path)["k"][0].as_py() == 0))
    filters_rule_out_two_of_three_files()


def files_without_ids_and_further_types():
    values = {"k": [1, 2], "time": pa.array([1, None], pa.time64("us")), "fixed": pa.array([b"ab", None], pa.binary(2))}
    source = pa.table({**values, "s": [{"x": 1}, None], "id": pa.array([uuid.uuid4().bytes, None], pa.uuid())})
    pq.write_table(source.drop(["id"]), "in/plain.parquet")
    table = create(source.schema)
    table.add_files([Path("in/plain.parquet").resolve().as_uri()])
    table.append(source)
    with table.update_schema() as schema:
        schema.rename_column("k", "key")
        schema.rename_column("s.x", "y")
    agrees(table)
    refused("t t --on key -o in/plain.parquet", "would replace the input")


def the_current_metadata_is_never_guessed():
    table = create(every_type(0, 1).schema)
    table.append(every_type(0, 2))
    older = Path(table.metadata_location.removeprefix("file://"))
    table.append(every_type(2, 2))
    newest = Path(table.metadata_location.removeprefix("file://"))
    count = lambda flags: int(join(f"{flags} --on k --count"))  # noqa: E731
    rival = newest.with_name(f"00002-{uuid.uuid4()}.metadata.json")
    shutil.copy(older, rival)
    refused("t t --on k", rival.name, newest.name, "--format iceberg")
    assert [count(f"{newest} {path} --format iceberg") for path in (newest, older)] == [4, 2]
    Path("t/metadata/version-hint.text").write_text(newest.name)
    assert count("t t") == 4
    Path("t/metadata/version-hint.text").write_text(older.name)
    refused("t t --on k", older.name, "--format iceberg")
    Path("t/metadata/version-hint.text").write_text("3")
    refused("t t --on k", "version-hint.text", "missing")
    os.remove("t/metadata/version-hint.text")
    # Another table has since been made in the same folder.
    rival.rename(newest.with_name("00000-other.metadata.json")).write_text(
        json.dumps(json.loads(older.read_text()) | {"table-uuid": str(uuid.uuid4())})
    )
    refused("t t --on k", "00000-other.metadata.json")
    os.remove("t/metadata/00000-other.metadata.json")
    newest.with_name("00002-packed.gz.metadata.json").write_bytes(gzip.compress(newest.read_bytes()))
    newest.unlink()
    os.rename("t", "moved")
    assert count("moved moved") == 4
    refused("moved moved --on k --snapshot 5", "without a snapshot 5")


def position_deletes_and_vectors():
    table = Sample(version=3)
    first, second = (table.data(k=range(start, start + 1000), a=["x"] * 1000, p=[1] * 1000) for start in (0, 1000))
    table.commit(first, second)
    third = table.data(k=[5000, 5001], a=["y", "z"], p=[2, None])
    # A delete applies to a file of its own commit too.
    table.commit(third, table.positions((first, [0, 63, 64, 141, 142, 999]), (second, range(300, 900)), (third, [0])))
    table.commit(table.positions((first, [0, 1, 500])))
    table.set_columns((1, "k", "long"), (2, "a", "string"), (3, "p", "int"), (4, "added", "int"), added=7)
    theirs = StaticTable.from_metadata(table.commit(table.vector(second, [1, *range(300, 900)])))
    agrees(theirs)
    assert query("select count(*) as n, min(added) as least from 't'").to_pylist() == [{"n": 1392, "least": 7}]


def clickhouse():
    return pq.read_table(
        pa.BufferReader(chdb.query(f"select * from icebergLocal('{Path('t').resolve()}')", "Parquet").bytes())
    )


def equality_deletes():
    def left(*expected):
        wanted = [{"k": k, "a": a, "p": p} for k, a, p in expected]
        assert rows(clickhouse()) == rows(wanted), rows(clickhouse())
        gives("'t'", wanted)

    table = Sample()
    table.commit(*(table.data({"p": p}, k=[1, 2, None], a=["x", "y", "z"], p=[p] * 3) for p in (1, 2)))
    # A delete spares the rows of its own commit, and those of other partitions. A null deletes a null.
    table.commit(table.keys({"p": 1}, k=[1, None]), table.data({"p": 1}, k=[1], a=["new"], p=[1]))
    left((1, "new", 1), (2, "y", 1), (1, "x", 2), (2, "y", 2), (None, "z", 2))
    table.commit(table.keys({"p": 2}, a=["x", "y"], k=[2, 2]))
    left((1, "new", 1), (2, "y", 1), (1, "x", 2), (None, "z", 2))
    assert rows(query("select a from 't' where p = 2")) == rows([{"a": "x"}, {"a": "z"}])

    # A delete by a column still holds once that has been dropped.
    table.set_columns((1, "k", "long"), (3, "p", "int"))
    table.commit(table.data(k=[7, 8], p=[1, 2]))
    table.commit(table.keys(k=[7]))
    expected = [{"k": k, "p": p} for k, p in [(1, 1), (2, 1), (1, 2), (None, 2), (8, 2)]]
    assert rows(clickhouse()) == rows(expected)
    gives("'t'", expected)
    # By the specification, a delete of no partition holds in all. ClickHouse does not apply it there.
    table.commit(table.keys(k=[1]))
    gives("'t'", [row for row in expected if row["k"] != 1])


def deletes_that_are_larger_than_memory():
    count, table = 3_000_000, Sample()
    data = table.data(k=range(count), p=[1] * count)
    table.commit(data)
    table.commit(table.keys(k=[k for k in range(count) if k % 5]), table.positions((data, range(0, count, 100))))
    found = query("select count(*) as n, sum(k) as total from 't'", "--memory", "64MiB").to_pylist()
    kept = [k for k in range(0, count, 5) if k % 100]
    assert found == [{"n": len(kept), "total": sum(kept)}]
    process = json.loads(Path("report.json").read_text())["processes"][0]
    assert process["peak_memory"] <= 64 << 20 < process["peak_spill"], process
    refused("t t --on k --memory 64MiB --max-spill 1MiB", "--max-spill")
    # The index counts against that limit once, and not for each slice.
    join(["query", "from 't'", "--memory", "64MiB", "--max-spill", "300MiB", "--resumable=5", "-o", "out/"])


def what_is_not_supported_is_named():
    changes = [({"file_format": "ORC"}, "ORC files"), ({"key_metadata": b"key"}, "encryption")]
    changes += [({"file_path": "gs://b/a.parquet"}, "gs://b/a.parquet")]
    for change, words in changes:
        shutil.rmtree("t", ignore_errors=True)
        table = Sample()
        table.commit(table.data(k=[1]) | change)
        refused("t t --on k", words)
    shutil.rmtree("t")
    table = Sample(version=3)
    table.set_columns((1, "k", "long"), (2, "shape", "geometry"))
    path = Path(table.commit(*(table.data(k=[k]) for k in range(3))))
    assert join("t t --on k --count") == "3\n"
    refused("t t --on k", '"shape" has the type geometry')
    manifest = Path(table.manifests[0]["manifest_path"])
    whole = manifest.read_bytes()
    # The first of these ends where a block does.
    for length in (whole.index(whole[-16:]) + 16, len(whole) - 20, 30):
        manifest.write_bytes(whole[:length])
        refused("t t --on k --count", manifest.name, "damaged")
    path.write_text(path.read_text().replace('"format-version": 3', '"format-version": 4'))
    refused("t t --on k", "format version 4")


run(
    every_snapshot_of_a_changing_table,
    partitions_of_every_type,
    statistics_rule_out_files_but_no_row,
    files_without_ids_and_further_types,
    the_current_metadata_is_never_guessed,
    position_deletes_and_vectors,
    equality_deletes,
    deletes_that_are_larger_than_memory,
    what_is_not_supported_is_named,
)
