"""Checks that DuckDB gives the values that the unit tests of the functions expect."""

import pathlib
import re
import sys

import duckdb

CASES = pathlib.Path(__file__).parent.parent / "sql/expr/src/functions/cases.txt"
# The unit tests' row of CSV, with the types that DuckDB would find for it.
ROW = """select 7 as n, -9.5::double as fee, date '2024-01-15' as day, timestamptz '2024-01-01T23:30:00-05:00' as stamp,
    'a-b' as note, 'x' as "interval" """
READS_THE_CLOCK = re.compile(r"current_|today|now")


def value(db, text):
    try:
        (found,) = db.execute(f"select ({text})::varchar from ({ROW})").fetchone()
    except duckdb.Error:
        return "error"
    return "null" if found is None else found


def main():
    db = duckdb.connect()
    db.execute("set timezone = 'UTC'")
    lines = CASES.read_text(encoding="utf-8").splitlines()
    cases = [line.split(" =>") for line in lines if line and line[0] != "#" and not READS_THE_CLOCK.search(line)]
    found = [(text, re.sub("^error: .*", "error", ours.strip()), value(db, text)) for text, ours in cases]
    sys.exit("\n".join(f"{text}: {ours} is not {theirs}" for text, ours, theirs in found if ours != theirs) or None)


main()
