"""Delta tables give the rows that `deltalake` reads. What it cannot write is built from the protocol."""

import json
import os
import shutil
import struct
import uuid
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from checks import join, refused, run
from deltalake import DeltaTable, QueryBuilder, write_deltalake
from lakes import (
    WAYS,
    deletion_vector,
    every_type,
    filters_keep_every_value,
    filters_rule_out_two_of_three_files,
    framed,
    gives,
    query,
    rows,
)

Z85 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"


def theirs(version=None, name="t"):
    table = DeltaTable(name, version=version)
    return pa.table(QueryBuilder().register("t", table).execute("select * from t").read_all())


def agrees(versions=None):
    gives("'t'", theirs())
    for version in range(DeltaTable("t").version()) if versions is None else versions:
        gives(f"read('t', snapshot = {version})", theirs(version), WAYS[:1])


def z85(data):
    data += bytes(-len(data) % 4)
    words = struct.unpack(f">{len(data) // 4}I", data)
    return "".join(Z85[word // 85**place % 85] for word in words for place in range(4, -1, -1))


def commit(version, *actions):
    Path("t/_delta_log").mkdir(parents=True, exist_ok=True)
    Path(f"t/_delta_log/{version:020}.json").write_text("".join(json.dumps(action) + "\n" for action in actions))


def protocol(*features):
    lists = {"readerFeatures": features, "writerFeatures": features}
    return {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **lists}}


def field(name, kind, number=None, **metadata):
    if number:
        metadata |= {"delta.columnMapping.id": number, "delta.columnMapping.physicalName": f"col-{number}"}
    return {"name": name, "type": kind, "nullable": True, "metadata": metadata}


def metadata(fields, partition=(), **settings):
    return {
        "metaData": {
            "id": "00000000-0000-4000-8000-000000000000",
            "format": {"provider": "parquet", "options": {}},
            "schemaString": json.dumps({"type": "struct", "fields": fields}),
            "partitionColumns": partition,
            "configuration": settings,
        }
    }


def add(path, table=None, **more):
    if table is not None:
        os.makedirs("t", exist_ok=True)
        pq.write_table(table, f"t/{path}", row_group_size=10_000)
    stats = json.dumps({"numRecords": pq.read_metadata(f"t/{path}").num_rows})
    known = {"size": os.path.getsize(f"t/{path}"), "modificationTime": 0, "dataChange": True, "stats": stats}
    return {"add": {"path": path, "partitionValues": {}, **known, **more}}


def remove(path, **more):
    return {"remove": {"path": path, "dataChange": True, "deletionTimestamp": 0, **more}}


def every_version_of_a_changing_table():
    write_deltalake("t", every_type(0, 20))
    write_deltalake("t", every_type(20, 20), mode="append")
    DeltaTable("t").delete("k % 5 = 1")
    DeltaTable("t").update(updates={"text": "'changed'"}, predicate="k > 30")
    DeltaTable("t").create_checkpoint()
    more = every_type(40, 5).append_column("added", pa.array(["new"] * 5))
    write_deltalake("t", more, mode="append", schema_mode="merge")
    DeltaTable("t").optimize.compact()
    DeltaTable("t").restore(2)
    write_deltalake("t", pa.table({"other": [1.5]}), mode="overwrite", schema_mode="overwrite")
    DeltaTable("t").delete()
    agrees()
    refused("t t --on k --snapshot 99", "without a version 99", "its newest is 8")
    for version in range(3):
        os.remove(f"t/_delta_log/{version:020}.json")
    agrees([3, 4])
    refused("t t --on k --snapshot 1", "no longer has what version 1 needs")
    os.remove(f"t/_delta_log/{5:020}.json")
    refused("t t --on k", "lacks the commit of version 5")


def partitions_of_every_type():
    names = ["truth", "small", "single", "real", "price", "text", "day", "instant", "clock"]
    write_deltalake("t", every_type(0, 12), partition_by=names)
    agrees()
    DeltaTable("t").create_checkpoint()
    agrees()
    filters_keep_every_value("'t'", every_type(0, 12))


def statistics_rule_out_files_but_no_row():
    # The second checkpoint has its statistics only as a struct.
    as_struct = {"delta.checkpoint.writeStatsAsJson": "false", "delta.checkpoint.writeStatsAsStruct": "true"}
    for start in (0, 10, 20):
        write_deltalake("t", every_type(start, 10), mode="append")
    filters_keep_every_value("'t'", every_type(0, 30))
    DeltaTable("t").alter.set_table_properties(as_struct)
    DeltaTable("t").create_checkpoint()
    first = next(path for path in DeltaTable("t").file_uris() if pq.read_table(path)["k"][0].as_py() == 0)
    os.remove(first)
    filters_rule_out_two_of_three_files()
    pq.write_table(pa.table({"k": [12, 29]}), "keys.parquet")
    assert sorted(join("t keys.parquet --on k --select k --build right").split()) == ["12", "29", "k"]
    refused("t t --on k", os.path.basename(first), "No such file")


def renamed_added_and_dropped_columns():
    def stored(number, values, kind=None):
        return pa.field(f"col-{number}", kind or values.type, metadata={"PARQUET:field_id": str(number)})

    def table(**columns):
        fields = [stored(int(name[1:]), values) for name, values in columns.items()]
        return pa.table(list(columns.values()), pa.schema(fields))

    inner = [pa.array([1, 2]), pa.array(["x", "y"])]
    pairs = pa.StructArray.from_arrays(inner, fields=[stored(5, inner[0]), stored(6, inner[1])])
    for mode in ("name", "id"):
        shutil.rmtree("t", ignore_errors=True)
        settings = {"delta.columnMapping.mode": mode, "delta.columnMapping.maxColumnId": "8"}
        struct_of = lambda *fields: field("s", {"type": "struct", "fields": fields}, 4)  # noqa: E731
        before = [field("k", "long", 1), field("a", "string", 2), field("p", "integer", 3)]
        before.append(struct_of(field("n", "long", 5), field("m", "string", 6)))
        # `a` is dropped and added anew, so its old values must not come back.
        after = [field("key", "long", 1), field("part", "integer", 3), field("a", "string", 7)]
        after.append(struct_of(field("n", "string", 6), field("new", "long", 8)))
        old = table(c1=pa.array([1, 2]), c2=pa.array(["old", "older"]), c4=pairs)
        first = add("0.parquet", old, partitionValues={"col-3": "5"})
        commit(0, protocol("columnMapping"), metadata(before, ["p"], **settings), first)
        second = add("1.parquet", table(c7=pa.array(["new"]), c1=pa.array([3])), partitionValues={"col-3": None})
        commit(1, metadata(after, ["part"], **settings), second)
        agrees()
        assert query("select a from 't' order by key")["a"].to_pylist() == [None, None, "new"]


def deletion_vectors():
    def descriptor(kind, text, vector, positions, **more):
        known = {"storageType": kind, "pathOrInlineDv": text, "sizeInBytes": len(vector)}
        return {**known, "cardinality": len(positions), **more}

    table = pa.table({"k": range(100_000), "a": [f"v{k % 10}" for k in range(100_000)]})
    schema = metadata([field("k", "long"), field("a", "string")], **{"delta.enableDeletionVectors": "true"})
    commit(0, protocol("deletionVectors"), schema, add("0.parquet", table), add("1.parquet", table.slice(0, 5)))
    few, many, all_five = [0, 9_999, 10_000, 99_999], [k for k in range(100_000) if k % 3 or k > 70_000], range(5)
    inline = descriptor("i", z85(deletion_vector(few)), deletion_vector(few), few)
    commit(1, remove("0.parquet"), add("0.parquet", deletionVector=inline))
    name, vectors = uuid.uuid4(), [deletion_vector(many), deletion_vector(all_five)]
    os.mkdir("t/ab")
    stored = Path(f"t/ab/deletion_vector_{name}.bin")
    stored.write_bytes(b"\x01" + b"".join(map(framed, vectors)))
    relative = descriptor("u", "ab" + z85(name.bytes), vectors[0], many, offset=1)
    absolute = descriptor("p", stored.resolve().as_uri(), vectors[1], all_five, offset=9 + len(vectors[0]))
    commit(2, add("0.parquet", deletionVector=relative), remove("0.parquet", deletionVector=inline))
    commit(3, remove("1.parquet"), add("1.parquet", deletionVector=absolute))
    agrees()
    DeltaTable("t").create_checkpoint()
    agrees([])
    assert query("select count(*) as n from 't'")["n"].to_pylist() == [100_000 - len(many)]
    # A filter must not fail on a row that has been deleted.
    assert query("select k from 't' where k < 4 and (if(k = 1, 'x', '1'))::int = 1")["k"].to_pylist() == [0, 3]
    stored.write_bytes(stored.read_bytes().replace(b"\xb6\x6d\xdb", b"\xb7\x6d\xdb", 1))
    refused("t t --on k", stored.name, "damaged")


def checkpoints_in_parts_and_with_sidecars():
    for start in (0, 5, 10):
        write_deltalake("t", every_type(start, 5).select(["k", "day"]), mode="append")
    DeltaTable("t").create_checkpoint()
    expected, log = theirs(), Path("t/_delta_log")
    actions = pq.read_table(log / f"{2:020}.checkpoint.parquet")
    for path in log.iterdir():
        path.unlink()
    for part, some in enumerate([actions.slice(0, 2), actions.slice(2)]):
        pq.write_table(some, log / f"{2:020}.checkpoint.{part + 1:010}.{2:010}.parquet")
    # A later one was never finished.
    commit(3, {"commitInfo": {}})
    pq.write_table(actions.slice(0, 1), log / f"{3:020}.checkpoint.{1:010}.{2:010}.parquet")
    assert rows(theirs()) == rows(expected)
    gives("'t'", expected)

    shutil.rmtree(log)
    (log / "_sidecars").mkdir(parents=True)
    pq.write_table(actions.select(["add"]).filter(actions["add"].is_valid()), log / "_sidecars/a.parquet")
    sidecar = {"path": "a.parquet", "sizeInBytes": (log / "_sidecars/a.parquet").stat().st_size, "modificationTime": 0}
    schema = metadata([field("k", "long"), field("day", "date")])
    commit(2, {"checkpointMetadata": {"version": 2}}, protocol("v2Checkpoint"), schema, {"sidecar": sidecar})
    (log / f"{2:020}.json").rename(log / f"{2:020}.checkpoint.{uuid.uuid4()}.json")
    commit(2, {"commitInfo": {}})
    assert rows(theirs()) == rows(expected)
    gives("'t'", expected)


def widened_types_and_variants():
    narrow = pa.table({"k": pa.array([1], pa.int32()), "f": pa.array([0.1], pa.float32())})
    stats = json.dumps({"numRecords": 1, "minValues": {"k": 1, "f": 0.1}, "maxValues": {"k": 1, "f": 0.1}})
    changes = {"delta.typeChanges": [{"fromType": "float", "toType": "double"}]}
    fields = [field("k", "long"), field("f", "double", **changes), field("v", "variant")]
    commit(0, protocol("typeWidening", "variantType"), metadata(fields), add("0.parquet", narrow, stats=stats))
    wide = narrow.cast(pa.schema([("k", pa.int64()), ("f", pa.float64())]))
    assert query("select k, f from delta_scan('t', version = 0) where f > 0.1000000001").to_pylist() == wide.to_pylist()
    refused("t t --on k", '"v" has the type variant')


run(
    every_version_of_a_changing_table,
    partitions_of_every_type,
    statistics_rule_out_files_but_no_row,
    renamed_added_and_dropped_columns,
    deletion_vectors,
    checkpoints_in_parts_and_with_sidecars,
    widened_types_and_variants,
)
