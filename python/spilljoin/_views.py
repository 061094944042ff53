"""What can be seen of an input or a result without all of its rows."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from . import _native, _pandas
from ._messages import own_errors, with_keywords

if TYPE_CHECKING:
    import pandas
    import polars
    import pyarrow

# The most rows in the text of a `Head`.
_SHOWN_ROWS = 50


class Schema(Mapping[str, str]):
    """A result's columns: a mapping from their names to their types in SQL, such as `"bigint"`.

    `pyarrow.schema(result.schema)` gives the types of Arrow.
    """

    def __init__(self, heading: _native.Batch) -> None:
        self._heading = heading
        self._types = dict(zip(heading.column_names, heading._type_names()))

    @property
    def names(self) -> list[str]:
        """The names of the columns, in order."""
        return self._heading.column_names

    def __getitem__(self, name: str) -> str:
        return self._types[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._types)

    def __len__(self) -> int:
        return len(self._types)

    def __arrow_c_schema__(self) -> object:
        with own_errors():
            return self._heading.__arrow_c_schema__()

    def __repr__(self) -> str:
        return f"spilljoin.Schema({self._types!r})"


class Head:
    """The first rows of a result, in memory. It prints as a table, and any library that takes Arrow can read it."""

    def __init__(self, batches: Sequence[_native.Batch]) -> None:
        # The first has no rows, and only tells the columns.
        self._batches = batches

    @property
    def num_rows(self) -> int:
        """The number of rows."""
        return sum(batch.num_rows for batch in self._batches)

    @property
    def columns(self) -> list[str]:
        """The names of the columns, in order."""
        return self._batches[0].column_names

    @property
    def schema(self) -> Schema:
        """The columns with their types."""
        return Schema(self._batches[0])

    def to_arrow(self) -> pyarrow.Table:
        """Returns the rows as a table of pyarrow, which must be installed."""
        import pyarrow

        return pyarrow.table(self)

    def to_polars(self) -> polars.DataFrame:
        """Returns the rows as a frame of Polars, which must be installed."""
        import polars

        return polars.DataFrame(self)

    def to_pandas(self) -> pandas.DataFrame:
        """Returns the rows as a frame of pandas. Both it and pyarrow must be installed."""
        return _pandas.frame_of(self.to_arrow)

    def __len__(self) -> int:
        return self.num_rows

    def __arrow_c_stream__(self, requested_schema: object | None = None) -> object:
        return _native.export_stream(self._batches[0], (batch for batch in self._batches[1:]))

    def __repr__(self) -> str:
        hidden = self.num_rows - _SHOWN_ROWS
        with own_errors():
            return _native.table_text(self._batches, _SHOWN_ROWS) + (f"\nand {hidden:,} more" if hidden > 0 else "")


class Description:
    """What `spilljoin.describe` has found out about an input. It prints as `spilljoin describe` does.

    Attributes:
        columns: The names of the columns, in order.
        schema: For each name, its type in SQL, or its kind if it has no type: `"number"`, `"date"`, `"timestamp"`,
            `"time"` or `"text"`.
        format: The format, such as `"csv"`.
        detected: How the files are written, such as `{"delimiter": ";", "encoding": "UTF-8", …}`.
        files, bytes: The paths of the files, and their size unless one is a pipe.
        rows, rows_are_exact: The number of rows or an estimate, unless a pipe or a stream does not tell.
        first_rows: The first few rows as text. Long values are cut.
        notes: What is not plain about the input.
    """

    def __init__(self, found: Mapping[str, Any]) -> None:
        self.schema: dict[str, str] = dict(found["schema"])
        self.columns: list[str] = list(self.schema)
        self.format: str = found["format"]
        self.detected: dict[str, str] = dict(found["detected"])
        self.files: list[str] = found["files"]
        self.bytes: int | None = found["bytes"]
        self.rows: int | None = found["rows"]
        self.rows_are_exact: bool = found["rows_are_exact"]
        self.first_rows: list[tuple[str | None, ...]] = [tuple(row) for row in found["first_rows"]]
        self.notes: list[str] = [with_keywords(note) for note in found["notes"]]
        self._text: str = found["text"]

    def __repr__(self) -> str:
        notes = "".join(f"\n  {_native.printable(note)}" for note in self.notes)
        return self._text + (f"\n\nNotes:{notes}" if notes else "")
