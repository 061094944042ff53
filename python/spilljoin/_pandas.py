"""Converts the frames of pandas to Arrow and back, where pyarrow alone would lose values or refuse a whole frame."""

from __future__ import annotations

import base64
import collections
import os
from collections.abc import Iterator, Sequence
from typing import Any, Callable

# A table, and the reason for each column that only has nulls in place of its values, by its position.
Converted = tuple[Any, dict[int, str]]

# The key in a field's metadata for ordered categories that are not text, which the join does not carry itself.
_CATEGORIES_KEY = b"spilljoin.pandas_categories"
_MOST_CATEGORIES = 32_767
# The types of an iterable's columns are decided from its first chunks, up to either limit.
_SAMPLED_BYTES = 16 << 20
_SAMPLED_CHUNKS = 100
# A float holds every integer up to this.
_EXACT_IN_FLOAT = 2**53


def table_of(value: Any, keys: frozenset[str]) -> Converted:
    """Converts a frame or a series. `keys` has the names that its key columns may have."""
    import pyarrow

    frame = value.to_frame() if value.ndim == 1 else value
    # pandas takes `[]` and a column of gaps for floats, and no text could be compared with those.
    is_untyped = len(frame) == 0 and all(dtype in ("float64", "object") for dtype in frame.dtypes)
    fields, arrays, unconverted = [], [], {}
    for position, (name, column) in enumerate(_columns(frame)):
        try:
            array, metadata = _array_of(column)
        except (ValueError, TypeError, NotImplementedError, OverflowError) as error:
            array, metadata = pyarrow.nulls(len(column), pyarrow.string()), None
            unconverted[position] = _reason(name, error)
        may_lack_type = column.dtype == "float64" and (is_untyped or name in keys or "*" in keys)
        if may_lack_type and array.null_count == len(array):
            array = pyarrow.nulls(len(array))
        fields.append(pyarrow.field(name, array.type, metadata=metadata))
        arrays.append(array)
    return pyarrow.Table.from_arrays(arrays, schema=pyarrow.schema(fields)), unconverted


def _reason(name: str, cause: object) -> str:
    return f"pandas cannot convert column {name} to Arrow ({cause}); give it one type with astype, or leave it out"


def _columns(frame: Any) -> list[tuple[str, Any]]:
    """The columns, and then each level of the index that has a name and is no copy of a column."""
    import pandas

    columns = [(_name_of(label), column) for label, column in frame.items()]
    for number, label in enumerate(frame.index.names):
        if label is None:
            continue
        name, level = _name_of(label), frame.index.get_level_values(number)
        namesakes = [column for known, column in columns if known == name]
        if not any(level.equals(pandas.Index(column)) for column in namesakes):
            columns.append((f"__index_level_{number}__" if namesakes else name, level))
    return columns


def _name_of(label: object) -> str:
    """A column's name, as pyarrow spells it."""
    if isinstance(label, tuple):
        return str(tuple(map(_name_of, label)))
    return os.fsdecode(label) if isinstance(label, bytes) else str(label)


def _array_of(column: Any) -> tuple[Any, dict[bytes, bytes] | None]:
    """A column's array, and its field's metadata."""
    import pandas
    import pyarrow

    if isinstance(column.dtype, pandas.SparseDtype):
        column = column.array.to_dense()
    array = pyarrow.array(column, from_pandas=True)
    if not isinstance(column.dtype, pandas.CategoricalDtype):
        return array, None
    categories = array.dictionary
    is_text = pyarrow.types.is_string(categories.type) or pyarrow.types.is_large_string(categories.type)
    # Within a dictionary, a period or an interval would lose its extension type.
    if isinstance(categories, pyarrow.ExtensionArray):
        array = categories.take(array.indices)
    if is_text or not column.dtype.ordered or len(categories) > _MOST_CATEGORIES:
        return array, None
    listing = pyarrow.record_batch([categories], ["categories"])
    sink = pyarrow.BufferOutputStream()
    with pyarrow.ipc.new_stream(sink, listing.schema) as writer:
        writer.write_batch(listing)
    return array, {_CATEGORIES_KEY: base64.b64encode(sink.getvalue())}


def reordered_columns(frame: Any) -> list[str]:
    """The ordered columns whose categories are not text, and not in the order of their values."""
    return [
        _name_of(label)
        for label, dtype in frame.dtypes.items()
        if getattr(dtype, "ordered", False)
        and dtype.categories.inferred_type != "string"
        and not dtype.categories.is_monotonic_increasing
    ]


def with_heading(chunks: Iterator[Converted]) -> Iterator[Converted]:
    """The chunks, after an empty one whose types hold the first of them. pandas infers each chunk's types anew."""
    import pyarrow

    sample: collections.deque[Converted] = collections.deque()
    size = 0
    for table, unconverted in chunks:
        sample.append((pyarrow.table(table), unconverted))
        size += sample[-1][0].nbytes
        if size >= _SAMPLED_BYTES or len(sample) == _SAMPLED_CHUNKS:
            break
    yield _heading(sample)
    while sample:
        yield sample.popleft()
    yield from chunks


def _heading(sample: Sequence[Converted]) -> Converted:
    import pyarrow

    first = sample[0][0]
    # The join refuses a chunk that has other columns.
    alike = [chunk for chunk in sample if chunk[0].column_names == first.column_names]
    unconverted = {position: reason for _, reasons in alike for position, reason in reasons.items()}
    fields = list(first.schema)
    for position, field in enumerate(fields):
        columns = [table.column(position) for table, _ in alike]
        filled = [column for column in columns if column.null_count < len(column)]
        try:
            fields[position] = field.with_type(_common_type(filled) if filled else field.type)
        except (ValueError, TypeError, NotImplementedError):
            kinds = " and ".join(dict.fromkeys(str(column.type) for column in filled))
            unconverted.setdefault(position, _reason(field.name, f"its chunks have {kinds}"))
            fields[position] = field.with_type(pyarrow.string())
    return pyarrow.Table.from_batches([], pyarrow.schema(fields)), unconverted


def _common_type(columns: Sequence[Any]) -> Any:
    import pyarrow

    kinds = list(dict.fromkeys(column.type for column in columns))
    if len(kinds) == 1:
        return kinds[0]
    # Floats would round long integers, which a gap in another chunk is no reason for.
    for column in columns:
        if pyarrow.types.is_integer(column.type) and _has_long_integers(column):
            return column.type
    schemas = [pyarrow.schema({"column": kind}) for kind in kinds]
    return pyarrow.unify_schemas(schemas, promote_options="permissive").field(0).type


def frame_of(read: Callable[[], Any]) -> Any:
    """The frame for the table that `read` gives."""
    import pandas
    import pyarrow

    # pandas tells pyarrow of its periods and intervals only when it first converts one.
    pyarrow.array(pandas.array([], "period[D]"))
    table = read()
    own = {}
    for position, field in enumerate(table.schema):
        if (column := _own_conversion(table.column(position), field)) is not None:
            own[position] = column
            table = table.set_column(position, field.name, pyarrow.nulls(len(table), pyarrow.bool_()))
    frame = table.to_pandas()
    for position, column in own.items():
        frame.isetitem(position, column)
    return frame


def _own_conversion(column: Any, field: Any) -> Any:
    """A column's series, unless pyarrow's usual conversion keeps all of it."""
    import pandas
    import pyarrow

    if listing := (field.metadata or {}).get(_CATEGORIES_KEY):
        categories = pyarrow.ipc.open_stream(base64.b64decode(listing)).read_all().column(0)
        # The positions of the values, found without nulls, which would turn integers into floats.
        known = pandas.Index(categories.to_pandas()).rename(None)
        codes = known.get_indexer(column.drop_null().to_pandas())
        if (codes >= 0).all():
            all_codes = pandas.Series(-1, pandas.RangeIndex(len(column)))
            all_codes[column.is_valid().to_numpy()] = codes
            return pandas.Series(pandas.Categorical.from_codes(all_codes, known, ordered=True))
    if pyarrow.types.is_nested(column.type) and any(map(_has_long_integers, column.chunks)):
        return column.to_pandas(integer_object_nulls=True)
    if pyarrow.types.is_integer(column.type) and column.null_count and _has_long_integers(column):
        nullable = {pyarrow.int64(): pandas.Int64Dtype(), pyarrow.uint64(): pandas.UInt64Dtype()}
        return column.to_pandas(types_mapper=nullable.get)
    return None


def _has_long_integers(array: Any) -> bool:
    """Whether a float would round any integer, at any depth."""
    import pyarrow
    import pyarrow.compute

    if array.type in (pyarrow.int64(), pyarrow.uint64()):
        bounds = pyarrow.compute.min_max(array).as_py().values()
        return any(bound is not None and abs(bound) > _EXACT_IN_FLOAT for bound in bounds)
    if pyarrow.types.is_struct(array.type):
        return any(map(_has_long_integers, array.flatten()))
    is_list_or_map = pyarrow.types.is_nested(array.type) and not pyarrow.types.is_union(array.type)
    return is_list_or_map and _has_long_integers(array.values)
