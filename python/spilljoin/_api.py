"""The package's functions: two ways to state a join, and one to look at an input."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from ._errors import UsageError, UsageTypeError
from ._inputs import Input, InputLike
from ._options import DescribeOptions, How, JoinOptions, Keys, Options
from ._result import Result, plan_of
from ._running import Running
from ._settings import KEYWORDS, checked, key_names
from ._views import Description

if TYPE_CHECKING:
    from typing_extensions import Unpack


def join(
    left: InputLike, right: InputLike, on: Keys | None = None, how: How = "inner", **options: Unpack[JoinOptions]
) -> Result:
    """Describes the join of two inputs. It runs when its result is written, counted or read.

    Every keyword is a flag of the command `spilljoin join`, with `_` for `-`. `spilljoin join --help` has them all.

    Args:
        left, right: Each is a path, a directory, a glob, an `s3://` or `https://` URL, a list of those, a table of
            pandas, Polars, pyarrow or DuckDB, anything else with `__arrow_c_stream__`, or an iterable of such tables.
        on: The keys: a name, a list of names, a dictionary from left names to right ones, or `"*"` for all that
            both inputs have.
        how: `"inner"`, `"left"`, `"right"`, `"full"`, `"semi"` or `"anti"`.
        memory: What the join may add to this process, as `"256MiB"` or in bytes. The default is half of what is free.
        condition, left_filter, right_filter: SQL expressions, such as `"day between since and until"`.
        asof, direction, tolerance, strict: For a join to the nearest earlier or later row.
        select: The result's columns: a list of names, or a dictionary from names to new ones.
        validate: `"1:1"`, `"1:m"` or `"m:1"`. The join fails if a key is repeated where it should not be.
        keep_order: Returns the rows in the left input's order.
        infer_types: Gives the columns of CSV a type. They are strings otherwise.
        delimiter, encoding, null, …: How files are read. Each also has a `left_` and a `right_` form.
        processes, hosts: Runs on so many processes, or on a list or a file of hosts. `memory` is then for each.
        quiet, progress: Turn off notes and the progress bar, or decide the bar alone.

    Raises:
        UsageError: If a keyword is unknown or has an invalid value.
    """
    given = checked("join", {"on": on, "how": how, **options}, list(KEYWORDS))
    if not (given.get("on") or given.get("condition") or given.get("asof")):
        raise UsageError("join() needs a key or a condition; give on, condition or asof")
    keys = key_names(given.get("on"))
    return Result(None, [Input(left, "the left input", keys), Input(right, "the right input", keys)], given)


def query(sql: str, tables: Mapping[str, InputLike] | None = None, **options: Unpack[Options]) -> Result:
    """Describes a SQL `select` that joins any number of inputs. It runs when its result is written, counted or read.

    Args:
        sql: One `select`, with joins, `where`, `with` and `limit`, but no grouping or sorting. A path in single
            quotes is an input.
        tables: The inputs that the query names. Each may be anything that `join` takes.
        options: The keywords of `join` for reading, comparing keys, writing, resources and clusters.

    Raises:
        UsageError: If a keyword is unknown or has an invalid value.
    """
    if not isinstance(sql, str):
        raise UsageTypeError(f"query() takes SQL as a string, not {type(sql).__name__}")
    tables = {} if tables is None else tables
    if not isinstance(tables, Mapping) or not all(isinstance(name, str) for name in tables):
        raise UsageTypeError("tables takes a dictionary from names to inputs")
    if len({name.casefold() for name in tables}) < len(tables):
        raise UsageError("tables has two names that differ only in case, which SQL does not tell apart")
    given = checked("query", options, list(Options.__annotations__))
    return Result((sql, list(tables)), [Input(value, f"the table {name!r}") for name, value in tables.items()], given)


def describe(input: InputLike, **options: Unpack[DescribeOptions]) -> Description:
    """Opens an input, and returns its columns, what was detected about it, its files and its first rows.

    Args:
        input: Anything that `join` takes. An iterator or a reader is used up.
        options: The keywords of `join` for reading files, and `memory`, `infer_types`, `anonymous` and their like.

    Raises:
        UsageError: If a keyword is unknown or has an invalid value.
    """
    given = checked("describe", options, list(DescribeOptions.__annotations__))
    # The notes are part of the description, so none is given as a warning.
    running = Running(plan_of(("", []), given), [Input(input, "the input")], "describe", None, {"quiet": True})
    return Description(running.finish())
