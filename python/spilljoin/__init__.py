"""Joins tables of any size inside a fixed memory cap.

    import spilljoin

    result = spilljoin.join("events/*.parquet", users, on={"user": "id"}, how="left", memory="256MiB")
    result.write("out.parquet")

An input is a path, a URL, or a table of pandas, Polars, pyarrow or DuckDB. `join` joins two inputs, and `query` any
number. Both return a `Result`, which does its work when it is written, counted or read. `describe` shows
what an input holds.
"""

from ._api import describe, join, query
from ._errors import (
    CancelledError,
    ClusterError,
    Error,
    InputError,
    InternalError,
    MemoryLimitError,
    Note,
    RepeatedKeyError,
    SchemaError,
    SpillLimitError,
    StorageError,
    UsageError,
)
from ._native import Batch, __version__
from ._result import Result
from ._views import Description, Head, Schema

__all__ = [
    "Batch",
    "CancelledError",
    "ClusterError",
    "Description",
    "Error",
    "Head",
    "InputError",
    "InternalError",
    "MemoryLimitError",
    "Note",
    "RepeatedKeyError",
    "Result",
    "Schema",
    "SchemaError",
    "SpillLimitError",
    "StorageError",
    "UsageError",
    "__version__",
    "describe",
    "join",
    "query",
]

# Tracebacks and help() then give the names that programs use.
for _exported in map(globals().get, __all__):
    if getattr(_exported, "__module__", "").startswith("spilljoin._"):
        _exported.__module__ = __name__
