"""A join or a query that is ready to run."""

from __future__ import annotations

import numbers
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any

from . import _native, _pandas
from ._cluster import cluster_settings
from ._errors import UsageError, UsageTypeError
from ._inputs import Input, refuse_shared_readers
from ._messages import own_errors
from ._options import (
    ClusterOptions,
    Path,
    ReadOptions,
    ShowOptions,
    SideReadOptions,
    TuningOptions,
    WriteOptions,
)
from ._running import Running, warn
from ._settings import Setting, checked, path_of, settings_of
from ._views import Head, Schema

if TYPE_CHECKING:
    import pandas
    import polars
    import pyarrow
    from typing_extensions import Unpack

# The keywords that are no method of a join or a query in the library.
_APART = {
    name
    for group in (ReadOptions, SideReadOptions, TuningOptions, ClusterOptions, ShowOptions)
    for name in group.__annotations__
}


def _settings(options: Mapping[str, Any], names: Sequence[str]) -> list[Setting]:
    return [setting for name in names if name in options for setting in settings_of(name, options[name])]


def plan_of(query: tuple[str, list[str]] | None, options: Mapping[str, Any]) -> _native.Plan:
    def reading(prefix: str) -> list[Setting]:
        own = {name[len(prefix) :]: value for name, value in options.items() if name.startswith(prefix)}
        return _settings({**options, **own}, list(ReadOptions.__annotations__))

    prefixes = ["left_", "right_"] if query is None else [""] * (1 + len(query[1]))
    with own_errors():
        return _native.Plan(
            query,
            _settings(options, [name for name in options if name not in _APART]),
            [reading(prefix) for prefix in prefixes],
            _settings(options, list(TuningOptions.__annotations__)),
            cluster_settings(options),
        )


class _Reports:
    """Where runs leave their reports. They hold this and not the result, which could then not be freed at once."""

    last: dict[str, Any] | None = None

    def keep(self, report: dict[str, Any]) -> None:
        self.last = report


class Result:
    """The rows of a join or a query. `spilljoin.join` and `spilljoin.query` make one.

    It holds no rows. The join runs each time that the result is written, counted or read. Any library that takes
    Arrow's C stream can read it, as in `polars.DataFrame(result)` or `pyarrow.RecordBatchReader.from_stream(result)`.
    """

    def __init__(
        self, query: tuple[str, list[str]] | None, inputs: Sequence[Input], options: Mapping[str, Any]
    ) -> None:
        self._query, self._inputs, self._options = query, inputs, options
        plan_of(query, options)
        refuse_shared_readers(inputs)
        if not options.get("quiet"):
            expressions = str([query, *map(options.get, ("left_filter", "right_filter", "condition", "asof"))])
            for note in (note for input in inputs for note in input.notes_on(expressions)):
                warn(note)
        # The keywords for writing have been checked, and mean nothing to a count or to batches.
        self._plan = plan_of(
            query, {name: options[name] for name in options if name not in WriteOptions.__annotations__}
        )
        self._reports = _Reports()
        # A run that has only been asked for its columns, and whose rows are for the next reader.
        self._waiting: Running | None = None
        self._schema: Schema | None = None

    @property
    def report(self) -> dict[str, Any] | None:
        """The report of the last run, once that has succeeded: rows, time, memory, spill and more."""
        return self._reports.last

    @property
    def schema(self) -> Schema:
        """The columns with their types. The inputs are opened the first time, and no table or iterator is used up."""
        if self._schema is None:
            options = {**self._options, "progress": False}
            with closing(Running(self._plan, self._inputs, "batches", None, options, reads_rows=False)) as running:
                self._schema = Schema(running.heading())
        return self._schema

    @property
    def columns(self) -> list[str]:
        """The names of the columns, in order."""
        return self.schema.names

    def head(self, n: int = 5) -> Head:
        """Runs the join until it has given `n` rows, and returns those. Unless it keeps an order, they may be any."""
        if not isinstance(n, numbers.Integral) or isinstance(n, bool):
            raise UsageTypeError(f"head() takes a whole number, not {type(n).__name__}")
        if (missing := int(n)) < 0:
            raise UsageError("head() cannot give a negative number of rows")
        with closing(self._read()) as running:
            batches = [next(running)]
            while missing and (batch := next(running, None)) is not None:
                batches.append(batch._head(min(missing, batch.num_rows)))
                missing -= batches[-1].num_rows
        return Head(batches)

    def write(self, path: Path, **options: Unpack[WriteOptions]) -> int:
        """Writes the rows, and returns their number. The output appears whole or not at all.

        Args:
            path: A file, in the format that its extension names, or a directory for part files, which exists or
                ends in `/`. Either may be an `s3://` URL.
            partition_by: A column or a list of them. The directory gets a folder `name=value` for each value.
            output_format: `"csv"`, `"tsv"`, `"jsonl"`, `"parquet"`, `"arrow"` or `"arrow-stream"`.
            compression: `"snappy"`, `"zstd"`, `"gzip"` or `"none"`.
            escape_formulas: In CSV, puts an apostrophe before text that a spreadsheet would run.
            resumable: True or a number of slices. The same job then goes on where it stopped. It needs a directory.
        """
        if not isinstance(path, (str, bytes, os.PathLike)):
            raise UsageTypeError(f"write() takes a path, not {type(path).__name__}")
        given = checked("write", options, list(WriteOptions.__annotations__))
        kept = {name: value for name, value in self._options.items() if name not in options}
        rows: int = self._start("write", path_of(path), plan_of(self._query, {**kept, **given})).finish()
        return rows

    def count(self) -> int:
        """Returns the number of rows. It reads only the columns that decide it."""
        rows: int = self._start("count").finish()
        return rows

    def batches(self) -> Iterator[_native.Batch]:
        """Yields the rows a batch at a time. The join waits while no batch is taken, and ends if this is dropped."""
        running = self._read()
        try:
            yield from (batch for batch in running if batch.num_rows)
        finally:
            running.close()

    def to_arrow(self) -> pyarrow.Table:
        """Returns all rows as a table of pyarrow, which must be installed."""
        import pyarrow

        return pyarrow.table(self._collected())

    def to_polars(self) -> polars.DataFrame:
        """Returns all rows as a frame of Polars, which must be installed."""
        import polars

        return polars.DataFrame(self._collected())

    def to_pandas(self) -> pandas.DataFrame:
        """Returns all rows as a frame of pandas. Both it and pyarrow must be installed."""
        return _pandas.frame_of(self.to_arrow)

    def explain(self) -> str:
        """Returns a query's plan, with the rows that it expects. It joins nothing, and uses up no input."""
        if self._query is None:
            raise UsageError("only a query has a plan to explain")
        plan: str = Running(self._plan, self._inputs, "explain", None, self._options, reads_rows=False).finish()
        return plan

    def __arrow_c_schema__(self) -> object:
        """Returns the columns, by Arrow's PyCapsule interface."""
        self._waiting = self._read()
        with own_errors():
            return self._waiting.heading().__arrow_c_schema__()

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object:
        """Starts the join, and returns its batches by Arrow's PyCapsule interface. They keep their own types."""
        running = self._read()
        # The C interface carries only an error's text, so as much as possible happens before it takes over.
        running.await_rows()
        with own_errors():
            return _native.export_stream(running.heading(), _after_heading(running))

    def __repr__(self) -> str:
        return (
            f"<spilljoin.Result of a {'join' if self._query is None else 'query'}; write, count or read it to run it>"
        )

    def _start(self, goal: str, output: str | None = None, plan: _native.Plan | None = None) -> Running:
        self._waiting = self._reports.last = None
        return Running(plan or self._plan, self._inputs, goal, output, self._options, self._reports.keep)

    def _read(self) -> Running:
        """The batches, of which the first has no rows."""
        waiting, self._waiting = self._waiting, None
        return self._start("batches") if waiting is None or waiting.is_inherited else waiting

    def _collected(self) -> _Collected:
        return _Collected(list(self._read()))


def _after_heading(running: Running) -> Running:
    next(running)
    return running


class _Collected:
    """Batches that have all been read, so that a failure has been raised as itself."""

    def __init__(self, batches: list[_native.Batch]) -> None:
        self._batches = batches

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object:
        return _native.export_stream(self._batches[0], (batch for batch in self._batches[1:]))
