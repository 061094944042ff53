"""The kinds of input, and how each gives its rows to a run."""

from __future__ import annotations

import itertools
import os
import weakref
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Optional, Protocol, Union

from . import _native, _pandas, _polars
from ._errors import UsageError, UsageTypeError
from ._options import Path
from ._settings import path_of


class ArrowStream(Protocol):
    """Anything that has Arrow's C stream interface, as the tables of pandas, Polars, pyarrow and DuckDB do."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


class LazyFrame(Protocol):
    def collect_batches(self) -> Iterator[Any]: ...


InputLike = Union[Path, Sequence[Path], ArrowStream, LazyFrame, Iterable[ArrowStream]]

# A source for one run, and the pieces that the run will ask for, if it has any.
Opened = tuple[_native.Source, Optional[Iterator[_native.Piece]]]

# Classes, by library and name. No library is imported to tell.
_PANDAS = {("pandas", "DataFrame"), ("pandas", "Series")}
_POLARS = {("polars", "DataFrame"), ("polars", "Series")}
_IN_MEMORY = _PANDAS | _POLARS | {("pyarrow", "Table"), ("pyarrow", "RecordBatch")}
_LAZY = {("polars", "LazyFrame"), ("pyarrow", "Dataset")}
_READER = ("pyarrow", "RecordBatchReader")
_RESULT = ("spilljoin", "Result")

# The readers that some run has read to their end. Such a reader would pass for an empty table.
_spent_readers: weakref.WeakSet[Any] = weakref.WeakSet()


def _classes(value: object) -> set[tuple[str, str]]:
    return {(kind.__module__.partition(".")[0].lstrip("_"), kind.__name__) for kind in type(value).__mro__}


def _has_stream(value: object) -> bool:
    return hasattr(value, "__arrow_c_stream__")


def _is_one_shot(value: object) -> bool:
    return isinstance(value, Iterator) or _READER in _classes(value)


def _one_shots(value: Any) -> list[object]:
    """The iterators and readers that reading a value uses up."""
    if _RESULT in _classes(value):
        return [found for input in value._inputs for found in _one_shots(input.value)]
    parts = value if isinstance(value, (list, tuple)) else [value]
    return [part for part in parts if _is_one_shot(part)]


def refuse_shared_readers(inputs: Sequence[Input]) -> None:
    """Two inputs that read one iterator would each get some of its rows."""
    readers: dict[int, Input] = {}
    for input in inputs:
        for one_shot in _one_shots(input.value):
            if (first := readers.setdefault(id(one_shot), input)) is not input:
                raise UsageError(
                    f"{first.name} and {input.name} read the same {type(one_shot).__name__}, which gives its rows "
                    "only once; make one for each, or give it once to a query that uses its name twice"
                )


class Input:
    """One input of a result, which may be run several times. `keys` has the names that its key columns may have."""

    def __init__(self, value: Any, name: str, keys: frozenset[str] = frozenset()) -> None:
        self.name = name
        self.value = value
        self._keys = keys
        self._classes = _classes(value)
        self._is_used_up = False
        # A stream whose columns have been looked at, and whose rows are for the next run.
        self._previewed: tuple[_native.Piece, Iterator[_native.Piece] | None] | None = None
        parts = value if isinstance(value, (list, tuple)) else [value]
        self._paths = [part for part in parts if isinstance(part, (str, bytes, os.PathLike))]
        self.is_path = bool(self._paths)
        is_known = self.is_path or _has_stream(value) or isinstance(value, Iterable) or self._classes & _LAZY
        if self.is_path and len(self._paths) < len(parts):
            raise UsageTypeError(f"{name} is a list with both paths and other values; give only paths or only tables")
        if not is_known or isinstance(value, dict):
            kinds = "a path, a list of paths, a table with __arrow_c_stream__, or an iterable of such tables"
            raise UsageTypeError(f"{name} must be {kinds}, not {type(value).__name__}")

    def notes_on(self, expressions: str) -> list[str]:
        """Where these expressions may not mean what they do in the input's own library."""
        names = _pandas.reordered_columns(self.value) if ("pandas", "DataFrame") in self._classes else []
        return [
            f"the ordered categories of {name!r} in {self.name} are not text, so expressions compare them by value; "
            "to compare in their order, use cat.rename_categories(str)"
            for name in names
            if name in expressions
        ]

    def open(self) -> Opened:
        """Gives its rows to one run."""
        if self.is_path:
            return _native.Source.paths([path_of(path) for path in self._paths]), None
        if self._classes & _IN_MEMORY:
            return _native.Source.table(self._piece(self.value)), None
        (first, later), self._previewed = self._previewed or self._start(), None
        return (_native.Source.stream(first) if later is None else _native.Source.pieces(first)), later

    def preview(self) -> Opened:
        """The same for a run that only plans. It gets a stream's columns, and none of its rows."""
        if self.is_path or self._classes & _IN_MEMORY:
            return self.open()
        first, later = self._previewed or self._start()
        # A stream of an unknown kind may not come a second time either.
        if later is None or _one_shots(self.value):
            self._previewed = first, later
        return _native.Source.stream(first.heading()), None

    def _start(self) -> tuple[_native.Piece, Iterator[_native.Piece] | None]:
        """A stream's first piece, and the later ones unless the first is all of it."""
        if self._is_used_up or (_READER in self._classes and self.value in _spent_readers):
            raise UsageError(f"{self.name} can be read only once, and an earlier run has read it")
        self._is_used_up = _RESULT not in self._classes and bool(_one_shots(self.value))
        pieces = self._pieces()
        if pieces is None:
            return self._piece(self.value), None
        for first in pieces:
            return first, pieces
        raise UsageError(f"{self.name} gives no table, so its columns are unknown; give at least an empty one")

    def _pieces(self) -> Iterator[_native.Piece] | None:
        """Whatever may run Python code is iterated in Python. An exception would not survive the C interface."""
        value = self.value
        if _READER in self._classes:
            return self._reader_pieces(value)
        if _RESULT in self._classes:
            return self._result_pieces(value._read())
        if ("duckdb", "DuckDBPyRelation") in self._classes:
            return self._relation_pieces(value)
        if ("pyarrow", "Dataset") in self._classes:
            return self._with_heading(value.schema.empty_table(), value.to_batches())
        if ("polars", "LazyFrame") in self._classes:
            return self._with_heading(value.clear().collect(), value.collect_batches())
        return None if _has_stream(value) and not isinstance(value, Iterator) else self._iterable_pieces(value)

    # Each of these is a generator of our own, whose closing leaves the user's iterator open.

    def _with_heading(self, heading: Any, tables: Iterable[Any]) -> Iterator[_native.Piece]:
        yield self._piece(heading)
        yield from map(self._piece, tables)

    def _reader_pieces(self, reader: Any) -> Iterator[_native.Piece]:
        yield from self._with_heading(reader.schema.empty_table(), reader)
        _spent_readers.add(reader)

    def _result_pieces(self, running: Any) -> Iterator[_native.Piece]:
        try:
            yield from map(self._piece, running)
        finally:
            running.close()

    def _relation_pieces(self, relation: Any) -> Iterator[_native.Piece]:
        # `limit` numbers any name that is repeated, and a projection does the same for the rows.
        heading = relation.limit(0)
        # A connection runs one query at a time, so this one must wait until the join turns to it.
        yield self._piece(heading).heading()
        yield self._piece(relation if heading.columns == relation.columns else relation.project("*"))

    def _iterable_pieces(self, iterable: Iterable[Any]) -> Iterator[_native.Piece]:
        tables = iter(iterable)
        first = list(itertools.islice(tables, 1))
        is_pandas = any(_classes(table) & _PANDAS for table in first)
        # Popping lets go of the first table once it has been read.
        chunks = map(self._table, itertools.chain((first.pop() for _ in range(len(first))), tables))
        for table, unconverted in _pandas.with_heading(chunks) if is_pandas else chunks:
            yield _native.Piece(table.__arrow_c_stream__(), self.name, unconverted)

    def _piece(self, value: Any) -> _native.Piece:
        table, unconverted = self._table(value)
        return _native.Piece(table.__arrow_c_stream__(), self.name, unconverted)

    def _table(self, value: Any) -> _pandas.Converted:
        """Something with Arrow's C stream, and the reason for each column that Arrow cannot hold, by its position."""
        classes = _classes(value)
        if classes & _PANDAS:
            return _pandas.table_of(value, self._keys)
        if classes & _POLARS:
            return _polars.exportable(value)
        if not _has_stream(value):
            raise UsageTypeError(f"{self.name} must give tables or batches, not {type(value).__name__}")
        return value, {}
