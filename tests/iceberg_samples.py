"""Builds Iceberg tables from the specification, for the features that `pyiceberg` does not write."""

import json
import struct
import uuid
from pathlib import Path

import fastavro
import pyarrow as pa
import pyarrow.parquet as pq
from lakes import deletion_vector, framed

DATA, POSITIONS, KEYS = 0, 1, 2
ARROW_TYPES = {"int": pa.int32(), "long": pa.int64(), "string": pa.string()}


def record(name, *fields):
    """Each field is an id, a name and a type. A `?` after the name allows null."""

    def field(number, name, kind):
        nullable = {"type": ["null", kind], "default": None} if name.endswith("?") else {"type": kind}
        return {"field-id": number, "name": name.rstrip("?"), **nullable}

    return {"type": "record", "name": name, "fields": [field(*own) for own in fields]}


MANIFEST_FILE = record(
    "manifest_file",
    (500, "manifest_path", "string"),
    (501, "manifest_length", "long"),
    (502, "partition_spec_id", "int"),
    (517, "content", "int"),
    (515, "sequence_number", "long"),
    (516, "min_sequence_number", "long"),
    (503, "added_snapshot_id", "long"),
    (504, "added_files_count", "int"),
    (505, "existing_files_count", "int"),
    (506, "deleted_files_count", "int"),
    (512, "added_rows_count", "long"),
    (513, "existing_rows_count", "long"),
    (514, "deleted_rows_count", "long"),
)


def manifest_entry(partition):
    data_file = record(
        "r2",
        (134, "content", "int"),
        (100, "file_path", "string"),
        (101, "file_format", "string"),
        (102, "partition", record("r102", *partition)),
        (103, "record_count", "long"),
        (104, "file_size_in_bytes", "long"),
        (131, "key_metadata?", "bytes"),
        (135, "equality_ids?", {"type": "array", "items": "int", "element-id": 136}),
        (143, "referenced_data_file?", "string"),
        (144, "content_offset?", "long"),
        (145, "content_size_in_bytes?", "long"),
    )
    numbers = [(1, "snapshot_id?", "long"), (3, "sequence_number?", "long"), (4, "file_sequence_number?", "long")]
    return record("manifest_entry", (0, "status", "int"), *numbers, (2, "data_file", data_file))


class Sample:
    """A table whose spec 0 has no partitions, and whose spec 1 takes the column `p` as it is."""

    def __init__(self, version=2):
        self.root, self.version = Path("t").resolve(), version
        for folder in ("metadata", "data"):
            (self.root / folder).mkdir(parents=True)
        self.uuid, self.schemas, self.snapshots, self.manifests = str(uuid.uuid4()), [], [], []
        self.set_columns((1, "k", "long"), (2, "a", "string"), (3, "p", "int"))

    def set_columns(self, *columns, **defaults):
        self.columns = {name: (number, kind) for number, name, kind in columns}
        fields = [{"id": number, "name": name, "type": kind, "required": False} for number, name, kind in columns]
        for field in fields:
            field |= {"initial-default": defaults[field["name"]]} if field["name"] in defaults else {}
        self.schemas.append({"type": "struct", "schema-id": len(self.schemas), "fields": fields})

    def file(self, content, partition, columns, known):
        def field(name):
            number, kind = known[name]
            return pa.field(name, ARROW_TYPES[kind], metadata={"PARQUET:field_id": str(number)})

        path = self.root / f"data/{uuid.uuid4()}.parquet"
        table = pa.table(columns, pa.schema(map(field, columns)))
        pq.write_table(table, path, row_group_size=max(100, table.num_rows // 7))
        where = {"file_path": str(path), "file_format": "PARQUET", "file_size_in_bytes": path.stat().st_size}
        return {"content": content, "partition": partition or {}, "record_count": table.num_rows, **where}

    def data(self, partition=None, **columns):
        return self.file(DATA, partition, columns, self.columns)

    def keys(self, partition=None, **columns):
        ids = [self.columns[name][0] for name in columns]
        return self.file(KEYS, partition, columns, self.columns) | {"equality_ids": ids}

    def positions(self, *deleted):
        """Each argument is a data file and its positions."""
        pairs = sorted((file["file_path"], position) for file, positions in deleted for position in positions)
        known = {"file_path": (2147483546, "string"), "pos": (2147483545, "long")}
        columns = {"file_path": [path for path, _ in pairs], "pos": [position for _, position in pairs]}
        return self.file(POSITIONS, deleted[0][0]["partition"], columns, known)

    def vector(self, file, positions):
        blob, path = framed(deletion_vector(positions)), self.root / f"data/{uuid.uuid4()}.puffin"
        properties = {"referenced-data-file": file["file_path"], "cardinality": str(len(positions))}
        place = {"offset": 4, "length": len(blob), "snapshot-id": -1, "sequence-number": -1}
        blobs = [{"type": "deletion-vector-v1", "fields": [2147483645], "properties": properties, **place}]
        footer = json.dumps({"blobs": blobs}).encode()
        path.write_bytes(b"PFA1" + blob + b"PFA1" + footer + struct.pack("<II", len(footer), 0) + b"PFA1")
        where = {"file_path": str(path), "file_format": "PUFFIN", "file_size_in_bytes": path.stat().st_size}
        own = {"referenced_data_file": file["file_path"], "content_offset": 4, "content_size_in_bytes": len(blob)}
        return {"content": POSITIONS, "partition": file["partition"], "record_count": len(positions), **where, **own}

    def specs(self):
        by_p = [{"source-id": 3, "field-id": 1000, "name": "p", "transform": "identity"}]
        return [{"spec-id": 0, "fields": []}, {"spec-id": 1, "fields": by_p}]

    def write_manifest(self, files, spec, has_deletes, number):
        path = self.root / f"metadata/{uuid.uuid4()}.avro"
        header = {
            "schema": json.dumps(self.schemas[-1]),
            "partition-spec": json.dumps(self.specs()[spec]["fields"]),
            "partition-spec-id": str(spec),
            "format-version": str(self.version),
            "content": "deletes" if has_deletes else "data",
        }
        schema = manifest_entry([(1000, "p?", "int")] if spec else [])
        entries = ({"status": 1, "snapshot_id": number, "data_file": file} for file in files)
        with path.open("wb") as out:
            fastavro.writer(out, schema, entries, codec="deflate", metadata=header)
        counts = {field["name"]: 0 for field in MANIFEST_FILE["fields"]}
        counts |= {"added_files_count": len(files), "added_rows_count": sum(file["record_count"] for file in files)}
        numbers = dict.fromkeys(["sequence_number", "min_sequence_number", "added_snapshot_id"], number)
        where = {"manifest_path": str(path), "manifest_length": path.stat().st_size}
        self.manifests.append({**counts, **numbers, **where, "partition_spec_id": spec, "content": int(has_deletes)})

    def commit(self, *files):
        """Adds a snapshot, whose id is its sequence number, and gives the path of the new metadata."""
        number = len(self.snapshots) + 1
        for spec, has_deletes in [(0, False), (0, True), (1, False), (1, True)]:
            own = [file for file in files if (bool(file["partition"]), file["content"] > 0) == (spec, has_deletes)]
            if own:
                self.write_manifest(own, spec, has_deletes, number)
        listing = self.root / f"metadata/snap-{number}.avro"
        with listing.open("wb") as out:
            fastavro.writer(out, MANIFEST_FILE, self.manifests, metadata={"format-version": str(self.version)})
        snapshot = {"snapshot-id": number, "sequence-number": number, "timestamp-ms": number}
        snapshot |= {"schema-id": len(self.schemas) - 1, "summary": {"operation": "overwrite"}}
        self.snapshots.append({**snapshot, "manifest-list": str(listing), "first-row-id": 0, "added-rows": 0})
        log = [{"snapshot-id": own["snapshot-id"], "timestamp-ms": own["timestamp-ms"]} for own in self.snapshots]
        metadata = {
            "format-version": self.version,
            "table-uuid": self.uuid,
            "location": str(self.root),
            "last-sequence-number": number,
            "last-updated-ms": number,
            "last-column-id": 9,
            "last-partition-id": 1000,
            "next-row-id": 0,
            "schemas": self.schemas,
            "current-schema-id": len(self.schemas) - 1,
            "partition-specs": self.specs(),
            "default-spec-id": 0,
            "sort-orders": [{"order-id": 0, "fields": []}],
            "default-sort-order-id": 0,
            "snapshots": self.snapshots,
            "snapshot-log": log,
            "current-snapshot-id": number,
        }
        path = self.root / f"metadata/v{number}.metadata.json"
        path.write_text(json.dumps(metadata))
        return str(path)
