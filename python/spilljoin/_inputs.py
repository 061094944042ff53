"""The kinds of input, and how each gives its rows to a run."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Iterator
from typing import Any, Protocol, Union

from . import _native
from ._errors import InputError, UsageError, UsageTypeError
from ._options import Path
from ._settings import path_of


class ArrowStream(Protocol):
    """Anything that has Arrow's C stream interface, as the tables of pandas, Polars, pyarrow and DuckDB do."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


class LazyFrame(Protocol):
    def collect_batches(self) -> Iterator[Any]: ...


InputLike = Union[Path, ArrowStream, LazyFrame, Iterable[ArrowStream]]

# The classes whose rows are all in memory, by library and name. No library is imported to tell.
_IN_MEMORY = {("pandas", "DataFrame"), ("polars", "DataFrame"), ("pyarrow", "Table"), ("pyarrow", "RecordBatch")}
_LAZY = {("polars", "LazyFrame"), ("pyarrow", "Dataset")}


def _classes(value: object) -> set[tuple[str, str]]:
    return {(kind.__module__.partition(".")[0].lstrip("_"), kind.__name__) for kind in type(value).__mro__}


def _has_stream(value: object) -> bool:
    return hasattr(value, "__arrow_c_stream__")


def capsule_of(table: Any, name: str) -> object:
    if not _has_stream(table):
        raise UsageTypeError(f"{name} must give tables or batches, not {type(table).__name__}")
    classes = _classes(table)
    if ("polars", "DataFrame") in classes:
        casts = {column: new for column, old in table.schema.items() if (new := _without_null(old)) != old}
        table = table.cast(casts) if casts else table
    if ("pandas", "DataFrame") not in classes:
        return table.__arrow_c_stream__()
    try:
        # An index without a name only numbers the rows, and pandas would hand it over as a column.
        return (table if any(table.index.names) else table.reset_index(drop=True)).__arrow_c_stream__()
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(f"pandas cannot convert {name} to Arrow: {error}") from error


def _without_null(kind: Any) -> Any:
    """Polars gives its type Null a buffer, which Arrow's C interface forbids. Strings can hold the same nulls."""
    polars = sys.modules["polars"]
    if isinstance(kind, polars.List):
        return polars.List(_without_null(kind.inner))
    if isinstance(kind, polars.Array):
        return polars.Array(_without_null(kind.inner), kind.size)
    if isinstance(kind, polars.Struct):
        return polars.Struct({field.name: _without_null(field.dtype) for field in kind.fields})
    return polars.String if kind == polars.Null else kind


class Input:
    """One input of a result, which may be run several times."""

    def __init__(self, value: Any, name: str) -> None:
        self.name = name
        self._value = value
        self._classes = _classes(value)
        self._is_used_up = False
        self.is_path = isinstance(value, (str, bytes, os.PathLike))
        is_paths = isinstance(value, (list, tuple)) and any(isinstance(item, (str, os.PathLike)) for item in value)
        is_known = self.is_path or _has_stream(value) or isinstance(value, Iterable) or self._classes & _LAZY
        if is_paths:
            raise UsageTypeError(f"{name} is a list of paths; name several files by a directory or a glob")
        if not is_known or isinstance(value, dict):
            kinds = "a path, a table with __arrow_c_stream__, or an iterable of such tables"
            raise UsageTypeError(f"{name} must be {kinds}, not {type(value).__name__}")

    def open(self) -> tuple[_native.Source, Iterator[Any] | None]:
        """Its source for one run, and the pieces that the run will ask for, if it has any."""
        value = self._value
        if self.is_path:
            return _native.Source.path(path_of(value)), None
        if self._classes & _IN_MEMORY:
            return _native.Source.table(capsule_of(value, self.name)), None
        if self._is_used_up:
            raise UsageError(f"{self.name} can be read only once, and an earlier run has read it")
        self._is_used_up = isinstance(value, Iterator) or ("pyarrow", "RecordBatchReader") in self._classes
        pieces = self._pieces()
        if pieces is None:
            return _native.Source.stream(capsule_of(value, self.name)), None
        for first in pieces:
            return _native.Source.pieces(capsule_of(first, self.name)), pieces
        raise UsageError(f"{self.name} gives no table, so its columns are unknown; give at least an empty one")

    def _pieces(self) -> Iterator[Any] | None:
        """Whatever may run Python code is iterated in Python. An exception would not survive the C interface."""
        value = self._value
        if ("pyarrow", "RecordBatchReader") in self._classes:
            return _with_heading(value.schema.empty_table(), value)
        if ("spilljoin", "Result") in self._classes:
            pieces: Iterator[Any] = value._read()
            return pieces
        if ("duckdb", "DuckDBPyRelation") in self._classes:
            # A connection runs one query at a time, so this one must wait until the join turns to it.
            return _with_heading(_native.heading_of(capsule_of(value.limit(0), self.name)), [value])
        if ("pyarrow", "Dataset") in self._classes:
            return _with_heading(value.schema.empty_table(), value.to_batches())
        if ("polars", "LazyFrame") in self._classes:
            return _with_heading(value.clear().collect(), value.collect_batches())
        return None if _has_stream(value) and not isinstance(value, Iterator) else _with_heading(None, value)


def _with_heading(heading: Any, pieces: Iterable[Any]) -> Iterator[Any]:
    """An iterator of our own, whose closing leaves the user's open."""
    if heading is not None:
        yield heading
    for piece in pieces:  # noqa: UP028
        yield piece
