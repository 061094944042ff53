"""Types that Arrow's plain ones do not express survive a join: kept_types.py BINARY."""

import json
import struct
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
from checks import join, refused, run

POINT = struct.pack("<BIdd", 1, 1, 4, 52)


class Wkb(pa.ExtensionType):
    """pyarrow writes this extension type as GEOMETRY or GEOGRAPHY."""

    def __init__(self, parameters):
        self.parameters = parameters
        super().__init__(pa.binary(), "geoarrow.wkb")

    def __arrow_ext_serialize__(self):
        return json.dumps(self.parameters).encode()

    @classmethod
    def __arrow_ext_deserialize__(cls, storage_type, serialized):
        return cls(json.loads(serialized))


def points(**parameters):
    return pa.ExtensionArray.from_storage(Wkb(parameters), pa.array([POINT]))


def logical_types(path):
    return [column.logical_type.to_json() for column in pq.ParquetFile(path).schema]


def assert_has_no_facts(schema):
    assert b"spilljoin" not in schema.serialize().to_pybytes()


def check_spatial_types():
    sphere = points(crs="EPSG:4269", edges="spherical")
    nested = pa.ListArray.from_arrays([0, 1], pa.StructArray.from_arrays([sphere], ["at"]))
    table = pa.table({"k": [1], "plane": points(crs="EPSG:3857"), "sphere": sphere, "nested": nested})
    pq.write_table(table, "in/1.parquet", store_schema=False)
    pq.write_table(table.set_column(0, "k", [[2]]), "in/2.parquet", store_schema=False)
    join("in/1.parquet in/2.parquet --on k --how full -o out.parquet")
    spatial = logical_types("in/1.parquet")[1:]
    assert "Geometry" in spatial[0] and "4269" in spatial[2]
    assert logical_types("out.parquet")[1:] == 2 * spatial
    rows = [list(row.values()) for row in pq.read_table("out.parquet").sort_by("k").to_pylist()]
    values = [POINT, POINT, [{"at": POINT}]]
    assert rows == [[1, *values, None, None, None], [2, None, None, None, *values]]
    bounds = duckdb.sql("select stats_min_value from parquet_metadata('out.parquet') where column_id > 0")
    assert set(bounds.fetchall()) == {(None,)}
    assert_has_no_facts(pq.read_schema("out.parquet"))
    join("in in --on k -o out.arrow")
    assert_has_no_facts(pa.ipc.open_file("out.arrow").schema)

    pq.write_table(table.set_column(1, "plane", points(crs="EPSG:2154")), "in/2.parquet", store_schema=False)
    refused("in in --on k", "EPSG:2154", "EPSG:3857")


def check_geoparquet():
    def write(path, key, kind, code):
        entry = {"encoding": "WKB", "geometry_types": [kind], "crs": {"id": {"authority": "EPSG", "code": code}}}
        stale = {"bbox": [4, 52, 4, 52], "covering": {"bbox": {"xmin": ["box", "xmin"]}}}
        geo = {"version": "1.1.0", "primary_column": "g", "columns": {"g": entry | stale}}
        pq.write_table(pa.table({"k": [key], "g": [POINT]}, metadata={"geo": json.dumps(geo)}), path)
        return entry

    entry = write("in/1.parquet", 1, "Point", 3857)
    write("in/2.parquet", 2, "Polygon", 3857)
    columns = {"g": entry | {"geometry_types": ["Point", "Polygon"]}, "g_r": entry}
    expected = {"version": "1.1.0", "primary_column": "g", "columns": columns}
    join("in in/1.parquet --on k --how left --suffix _r -o out.arrow")
    assert json.loads(pa.ipc.open_file("out.arrow").schema.metadata[b"geo"]) == expected
    join("out.arrow in --on k --how semi -o out.parquet")
    assert json.loads(pq.read_metadata("out.parquet").metadata[b"geo"]) == expected
    assert json.loads(pq.read_schema("out.parquet").metadata[b"geo"]) == expected
    join("in in --on k --select k -o out.parquet")
    assert b"geo" not in (pq.read_metadata("out.parquet").metadata or {})
    write("in/2.parquet", 2, "Point", 2154)
    refused("in in --on k", "EPSG:2154", "EPSG:3857")


def check_variants():
    def write(path, key, value):
        duckdb.sql(f"copy (select {key} k, {value}::variant v, '[1]'::json j) to '{path}'")

    write("in/1.parquet", 1, "{'x': 1}")
    write("in/2.parquet", 2, "{'x': 2}")
    join("in in/1.parquet --on k --how left -o out.parquet")
    found = duckdb.sql("from 'out.parquet' order by k")
    expected = duckdb.sql("from 'in/*.parquet' left join 'in/1.parquet' using (k) order by k")
    assert found.types == expected.types and found.fetchall() == expected.fetchall()
    write("in/2.parquet", 2, "{'y': 2}")
    refused("in in --on k", "VARIANT shredded as")


def categories(values, used, ordered=True):
    return pa.DictionaryArray.from_arrays(pa.array(used, pa.int8()), values, ordered=ordered)


def check_ordered_categories():
    grades = ["low", "zero", "medium", "high", "absent"]
    table = pa.table({"k": [1, 2, 3, 4], "c": categories(grades, [3, None, 0, 2])})
    pq.write_table(table, "l.parquet", row_group_size=2)
    with pa.ipc.new_file("l.arrow", table.schema) as writer:
        writer.write_table(table)
    Path("r.csv").write_text("k\n1\n2\n3\n")
    # The last is the output of the one before it.
    for left in ("l.arrow", "l.parquet", "again.parquet"):
        join(f"{left} r.csv --on k --workers 1 -o out.parquet")
        found = pq.read_table("out.parquet").sort_by("k")["c"].combine_chunks()
        assert found.equals(categories(grades, [3, None, 0])), left
        statistics = pq.read_metadata("out.parquet").row_group(0).column(1).statistics
        assert (statistics.min, statistics.max) == ("high", "low")
        Path("out.parquet").rename("again.parquet")

    for file, values in enumerate((grades, grades[::-1])):
        pq.write_table(pa.table({"k": [1], "c": categories(values, [0])}), f"in/{file}.parquet")
    join("in r.csv --on k -o out.parquet")
    assert not pq.read_schema("out.parquet").field("c").type.ordered


def check_index_types():
    def hundred(first):
        column = categories([f"c{number}" for number in range(first, first + 100)], range(100), ordered=False)
        return pa.table({"c": column, "nested": pa.ListArray.from_arrays(range(101), column)})

    for second, index_type in ((20, pa.int8()), (100, pa.int16())):
        tables = [hundred(0), hundred(second)]
        for writer in (
            pq.ParquetWriter("l.parquet", tables[0].schema),
            pa.ipc.new_stream("l.arrows", tables[0].schema),
        ):
            with writer:
                for table in tables:
                    writer.write_table(table)
        for left in ("l.parquet", "l.arrows"):
            join(f"{left} {left} --on c --how semi --workers 1 -o out.parquet")
            found = pq.read_table("out.parquet")
            assert found["c"].type.index_type == found["nested"].type.value_type.index_type == index_type
            assert sorted(found.to_pylist(), key=str) == sorted(pa.concat_tables(tables).to_pylist(), key=str)
        for name, table in zip("lr", tables, strict=True):
            pq.write_table(table, f"{name}.parquet")
        join("l.parquet r.parquet --on c --how full --select c -o out.parquet")
        found = pq.read_table("out.parquet")["c"]
        assert found.type.index_type == index_type
        assert sorted(found.to_pylist()) == sorted(f"c{number}" for number in range(second + 100))


run(check_spatial_types, check_geoparquet, check_variants, check_ordered_categories, check_index_types)
