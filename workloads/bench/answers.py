"""A query's expected rows, with the freedom that its `order by` and `limit` leave, and their comparison with a result.

Rows whose sort keys are equal are *tied*: they may come in any order, and a limit may keep any of them. The keys need
not be among the result's columns, so ties are found without them. The query runs twice, with every column added to its
`order by`, once ascending and once descending. A run of tied rows is then reversed, and no other row moves.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal

Row = tuple[object, ...]

# Sums of floats depend on the order of their terms. No other type has a tolerance.
RELATIVE_TOLERANCE = 1e-9
# The rows that are read beyond a limit, to find where the tie at that limit ends.
BEYOND_LIMIT = 10_000


@dataclass
class Answer:
    is_float: list[bool]  # for each column
    ties: list[list[Row]]  # in order; a row that ties with no other is a list of one
    rows: int  # fewer than `ties` has, if a limit falls within the last tie

    def difference(self, columns: int, found: Sequence[Row]) -> str | None:
        """Says where a result first departs from this answer."""
        if columns != len(self.is_float):
            return f"{columns} columns, expected {len(self.is_float)}"
        if len(found) != self.rows:
            return f"{len(found)} rows, expected {self.rows}"
        start = 0
        for tie in self.ties:
            if stray := first_stray(found[start : start + len(tie)], tie, self.is_float):
                offset, wanted = stray
                row = found[start + offset]
                if not first_stray(found, [row for tie in self.ties for row in tie], self.is_float):
                    return f"wrong order: row {start + offset + 1} is {shown(row)}, expected {shown(wanted)}"
                at = next(n for n, is_float in enumerate(self.is_float) if not same(row[n], wanted[n], is_float))
                return (
                    f"row {start + offset + 1}, column {at + 1} is {row[at]!r}, expected {wanted[at]!r}: {shown(row)}"
                )
            start += len(tie)
        return None


def shown(row: Row) -> str:
    return "(" + ", ".join("null" if value is None else str(value) for value in row) + ")"


def same(one: object, other: object, is_float: bool) -> bool:
    if is_float and isinstance(one, int | float | Decimal) and isinstance(other, int | float | Decimal):
        return math.isclose(one, other, rel_tol=RELATIVE_TOLERANCE) or math.isnan(one) and math.isnan(other)
    return one == other


def same_row(one: Row, other: Row, is_float: list[bool]) -> bool:
    return all(map(same, one, other, is_float))


def first_stray(rows: Sequence[Row], allowed: Sequence[Row], is_float: list[bool]) -> tuple[int, Row] | None:
    """Gives each row one of the allowed rows. For the first that gets none: its position, and the nearest one left."""

    def exact_part(row: Row) -> Row:
        return tuple(value for value, inexact in zip(row, is_float, strict=True) if not inexact)

    unused: defaultdict[Row, list[Row]] = defaultdict(list)
    for row in allowed:
        unused[exact_part(row)].append(row)
    for position, row in enumerate(rows):
        candidates = unused[exact_part(row)]
        partner = next((n for n, other in enumerate(candidates) if same_row(row, other, is_float)), None)
        if partner is None:
            left = (other for others in unused.values() for other in others)
            return position, max(left, key=lambda other: sum(map(same, row, other, is_float)))
        del candidates[partner]
    return None


def split_limit(sql: str) -> tuple[str, int | None]:
    """A query without its last `limit`, and that limit."""
    sql = sql.strip().removesuffix(";").rstrip()
    limit = re.search(r"\blimit\s+(\d+)$", sql, re.IGNORECASE)
    return (sql[: limit.start()], int(limit[1])) if limit else (sql, None)


def is_ordered(sql: str) -> bool:
    """Whether a query has an `order by` outside of all parentheses."""
    outer, removed = re.subn(r"'[^']*'|\"[^\"]*\"|--.*", " ", sql)[0], 1
    while removed:
        outer, removed = re.subn(r"\([^()]*\)", " ", outer)
    return re.search(r"\border\s+by\b", outer, re.IGNORECASE) is not None


def find_ties(ascending: list[Row], descending: list[Row], rows: int, is_float: list[bool]) -> list[list[Row]] | None:
    """The ties that hold the first `rows` rows, or None if the last of them does not end within the lists."""
    ties, start = [], 0
    while start < rows:
        for end in range(start + 1, len(ascending) + 1):
            may_end = same_row(ascending[start], descending[end - 1], is_float)
            if may_end and not first_stray(descending[start:end], ascending[start:end], is_float):
                break
        else:
            return None
        ties.append(ascending[start:end])
        start = end
    return ties


def answer(sql: str, is_float: list[bool], run: Callable[[str], list[Row]]) -> Answer:
    """Works out a query's answer. `run` gives the rows of a query, in order."""
    unlimited, limit = split_limit(sql)
    if not is_ordered(unlimited):
        tie = run(unlimited)
        return Answer(is_float, [tie], len(tie) if limit is None else min(limit, len(tie)))
    for ending in [""] if limit is None else [f" limit {limit + BEYOND_LIMIT}", ""]:
        ascending, descending = (
            run(unlimited + "\n" + "".join(f", {n + 1} {way}" for n in range(len(is_float))) + ending)
            for way in ("asc nulls last", "desc nulls first")
        )
        rows = len(ascending) if limit is None else min(limit, len(ascending))
        if (ties := find_ties(ascending, descending, rows, is_float)) is not None:
            return Answer(is_float, ties, rows)
    raise ValueError("two runs of the query gave different rows")
