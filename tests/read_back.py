"""Has other programs read our Parquet, value for value: read_back.py BINARY READER..."""

import sys
from decimal import Decimal
from importlib import import_module
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from checks import join, run

# More than two pages, with a last one whose deltas end just after a block.
ROWS = 2 * 16384 + 129
NAN = float("nan")


def read(reader, path, where="true"):
    if reader == "pyarrow":
        return pq.read_table(path)
    module = import_module(reader)
    query = f"select * from t where {where}"
    if reader == "duckdb":
        return module.read_parquet(path).query("t", query).to_arrow_table()
    if reader == "polars":
        return module.SQLContext(t=module.scan_parquet(path)).execute(query).collect().to_arrow()
    if reader == "datafusion":
        context = module.SessionContext()
        context.register_parquet("t", path)
        return pa.Table.from_batches(context.sql(query).collect())
    frame = module.ParquetFile(path).to_pandas()
    return pa.table({name: pa.array(frame[name], from_pandas=True) for name in frame})


def pass_through(table, flags="", input_codec="none"):
    pq.write_table(table, "in.parquet", compression=input_codec)
    Path("none.csv").write_text("k\n")
    join(f"in.parquet none.csv --on k --how anti --build right --workers 1 -o out.parquet {flags}")


def flat_columns():
    random = np.random.default_rng(1)
    rows = np.arange(ROWS)
    integers = {f"bits{bits}": random.integers(0, 2**bits, ROWS) for bits in (3, 20, 26, 27, 28, 29, 31, 40, 53, 62)}
    integers["negative"] = random.integers(-(2**26), 0, ROWS)
    integers["far_start"] = 2**62 + rows
    integers["steep_fall"] = -(2**36) * rows + random.integers(0, 99, ROWS)
    integers["rare_leaps"] = rows + 2**33 * (rows // 20_000)
    integers["few_then_many"] = np.where(rows < 20_000, rows % 7, rows * 3)
    columns = {}
    for suffix, mask in (("", None), ("_null", random.random(ROWS) < 0.2)):
        own = {name: pa.array(values, mask=mask) for name, values in integers.items()}
        own |= {f"{name}_32": pa.array(values.astype("int32"), mask=mask) for name, values in integers.items()}
        for bits in (20, 29, 40):
            own |= {
                f"{unit}{bits}": pc.add(own[f"bits{bits}"], 10**12).cast(pa.timestamp(unit))
                for unit in ("ms", "us", "ns")
            }
        for bits, digits in ((20, 9), (29, 9), (26, 18), (40, 18)):
            cents = [Decimal(int(value)) / 100 for value in integers[f"bits{bits}"]]
            own[f"decimal{bits}"] = pa.array(cents, pa.decimal128(digits, 2), mask=mask)
        own["date"] = pa.array((integers["bits20"] // 16).astype("int32"), mask=mask).cast(pa.date32())
        own["double"] = pa.array(random.normal(size=ROWS), mask=mask)
        own["float"] = own["double"].cast(pa.float32())
        own["text"] = own["bits40"].cast(pa.string())
        own["flag"] = pc.greater(own["bits3"], 3)
        own["category"] = own["bits3"].cast(pa.string()).cast(pa.dictionary(pa.int8(), pa.string()))
        columns |= {name + suffix: column for name, column in own.items()}
    columns["no_category"] = pa.DictionaryArray.from_arrays(pa.nulls(ROWS, pa.int8()), ["a", "b"], ordered=True)
    return pa.table({"k": rows} | columns)


def check_flat_columns():
    table = flat_columns()
    for flags, input_codec in (("", "none"), ("--memory 64MiB --compression zstd", "none"), ("", "snappy")):
        pass_through(table, flags, input_codec)
        group = pq.read_metadata("out.parquet").row_group(0)
        # Chunks that have the output's codec are copied, and pyarrow has written no deltas.
        has_deltas = "DELTA_BINARY_PACKED" in group.column(table.column_names.index("bits26")).encodings
        assert has_deltas == (input_codec == "none")
        for reader in sys.argv[2:]:
            found = read(reader, "out.parquet")
            order = pc.sort_indices(found["k"])
            for name, expected in zip(table.column_names, table.columns, strict=True):
                column = found[name]
                if pa.types.is_dictionary(expected.type):
                    expected = expected.cast(pa.string())
                if reader == "fastparquet" and pa.types.is_decimal(expected.type):
                    # It gives decimals as doubles.
                    column = pc.round(column, 2)
                assert column.cast(expected.type).take(order).equals(expected), (reader, name)


def check_floats():
    values = {"with_nan": [1.0, NAN, 2.0], "zeros": [0.0, 0.0, None], "negative_zeros": [-0.0, -0.0, -1.0]}
    table = pa.table({"k": [0, 1, 2]} | values | {"nested": [[1.5, NAN], None, [-0.0]]})
    pass_through(table)
    for reader in set(sys.argv[2:]) - {"fastparquet"}:
        assert repr(read(reader, "out.parquet").sort_by("k").to_pydict()) == repr(table.to_pydict()), reader
    # These sort NaN above every number, and skip row groups by their statistics.
    for reader in set(sys.argv[2:]) & {"duckdb", "polars", "datafusion"}:
        assert read(reader, "out.parquet", "with_nan > 5.0")["k"].to_pylist() == [1], reader

    for width in (pa.float16(), pa.float32(), pa.float64()):
        lists = {name: pa.array([own], pa.list_(pa.float64())).cast(pa.list_(width)) for name, own in values.items()}
        pass_through(pa.table({"k": [0]} | lists))
        group = pq.read_metadata("out.parquet").row_group(0)
        with_nan, zeros, negative_zeros = (group.column(leaf).statistics for leaf in (1, 2, 3))
        assert not with_nan.has_min_max
        bounds = [zeros.min, zeros.max, negative_zeros.min, negative_zeros.max]
        if width == pa.float16():
            bounds = np.frombuffer(b"".join(bounds), "float16").tolist()
        assert repr(bounds) == "[-0.0, 0.0, -1.0, 0.0]", width


def check_many_categories():
    names = [f"c{number}" for number in range(300)]
    for file in range(3):
        own = pa.DictionaryArray.from_arrays(pa.array(range(100), pa.int8()), names[100 * file :][:100])
        pq.write_table(pa.table({"k": range(100 * file, 100 * file + 100), "c": own}), f"in/{file}.parquet")
    join("in in --on k --how semi -o out.parquet")
    for reader in sys.argv[2:]:
        assert read(reader, "out.parquet").sort_by("k")["c"].to_pylist() == names, reader


run(check_flat_columns, check_floats, check_many_categories)
