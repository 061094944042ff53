"""Compares expressions with DuckDB's, row by row: expressions.py BINARY."""

import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import duckdb

ROWS = """
create table t as select row_number() over () id, i::int i, s::tinyint s, b::bigint b, u::uinteger u,
    d::decimal(12, 3) d, f::double f, g::float g, w::varchar w, day::date as day, ts::timestamp ts,
    tz::timestamptz tz, clock::time clock, flag::boolean flag
from (values
    (0, 0, 0, 0, 0, '-0.0', '0.1', '', '1970-01-01', '1970-01-01', '1970-01-01 00:00:00+00', '00:00:00', true),
    (7, -128, 9223372036854775807, 4294967295, 2.5, '2.5', '2.5', 'Straße', '2024-02-29',
        '2024-01-31 23:59:59.123456', '2024-03-31 01:30:00+02', '23:59:59.5', false),
    (-7, 127, -9223372036854775808, 1, -0.005, 'nan', '-1.5', ' İΣ ǆᾳ\u00a0', '2021-01-03',
        '1969-12-31 23:59:59.999', '2023-12-31 22:00:00-05', '12:00:00', true),
    (2147483647, 5, 12, 3, 999999999.999, 'inf', '1e30', '50%_\\x', '9999-12-31', '2262-04-12 00:00:01',
        '1900-01-01 00:00:00+05:30', '01:02:03', false),
    (-2147483648, -1, 1000000007, 70000, -12.345, '-1e-7', '16777216', '🙂é\nü', '1600-03-01',
        '2000-02-29 12:30:00', '2024-10-27 00:59:59+00', '06:30:00', null),
    (25, 3, -25, 2, 1.5, '1e20', '3.5', '-12.50', '2020-12-31', '2020-12-31',
        '2020-12-31 00:00:00+00', '18:00:00', true),
    (null, null, null, null, null, null, null, null, null, null, null, null, null)
) v(i, s, b, u, d, f, g, w, day, ts, tz, clock, flag)
"""

EXPRESSIONS = r"""
i + 1; i - 1; -i; abs(i); i * 2; s + 1; s * s; s + i; s + 1000; b + 1; b - i; -b; u + 1; u - 2; u + i; u * u
i / 2; i / s; i % 4; b % 7; i % s; d / 3; f / 0; f % 2; d % 2; g / 3; i / 2.0
d + 1; d::decimal(20, 3) * d; d - 0.0005; d * s; -d; abs(d); d + f; g + 1; g * f; 0.1 + 0.2 = 0.3; b + 0.5
round(d); round(d, 2); round(d, -1); round(f); round(f, 1); round(i / 3, 2); round(s, 1); round(g)
f = 0; f > 1e300; f = f; f < 'inf'::double; g = 0.1; g = f; d = f; d > i; b > f; s = i; u > i; flag = true
i between -7 and s; i not between s and 7; i in (7, 25); i not in (7, null); f in (0, 2.5); w in ('', 'Straße')
i in (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, null)
d not in (1, 2, 3, 4, 5, 6, 7, 8, 9, 0, 1.5, 11, 12, 13, 14, 15)
flag and i > 0; flag or i > 0; not flag; flag is null; flag is not true; flag is false; null and flag; null or flag
i is distinct from s; i is not distinct from null; null = null; i + null; coalesce(null, i, 5); coalesce(flag, i > 0)
nullif(i, 7); least(i, s, null); greatest(f, 1); least(w, 'T'); greatest(day, ts); least(d, i)
case when i > 0 then w when flag then 'flag' end; case s when 0 then d when 5 then 1 else 0.5 end
case when s <> 0 then i % 100 % s end
d::int; f::bigint; g::int; i::tinyint; i::decimal(5, 1)
d::decimal(4, 1); f::decimal(9, 2); f::float; i::boolean; flag::int
w::int; w::double; w::decimal(6, 1); try_cast(w as int)
try_cast(b as int); try_cast(f as smallint); try_cast(w as date)
b::double; d::double; ts::date; ts::time; day::timestamp; tz::date; tz::timestamp; '2.5'::int; ' 12 '::int; '1e3'::int
lower(w); upper(w); length(w); trim(w); ltrim(w); trim(w, 'S-0e'); trim(leading '5' from w); w || i; w || null; d || day
substring(w, 2); substring(w, 2, 3); substring(w, 0, 2); substring(w, -2); substring(w, -9, 6); substring(w, 3, -2)
substring(w from s for 2); starts_with(w, 'St'); starts_with(w, ''); w < 'a'; w > 'Strasse'
w like '%e'; w like '_é_ü'; w like '%\x'
w like '50!%!_%' escape '!'; w not like ''; w like w; w ilike 'STRAẞE'; w ilike '%iσ%'
day + 1; day - 60; day - date '2000-01-01'; day + interval 1 year; day - interval '1 month'; day + interval '36 hours'
ts + interval '1 month 2 days'; ts - interval 90 minute; ts - timestamp '2000-01-01'; ts + s * interval '1 day'
ts + interval (s) hour; tz + interval '1 day'; clock + interval '2 hours'; day + clock
ts - day > interval '1 day'; ts = day; ts < tz
day >= '2021-01-03'; clock > '12:00'; interval '1 month' = interval '30 days'
tz = timestamptz '2024-03-30 23:30:00Z'; tz > '2024-01-01 04:00:00+02'
tz < timestamptz '2024-10-27 03:00:00 Europe/Berlin'
extract(year from day); extract(month from ts); extract(day from tz); extract(hour from tz); extract(minute from clock)
extract(second from ts); extract(millisecond from ts); extract(microsecond from ts); extract(dow from day)
extract(isodow from day); extract(doy from day)
extract(week from day); extract(quarter from ts); extract(epoch from ts)
extract(century from day); extract(decade from day); extract(isoyear from day); date_part('year', tz)
date_trunc('year', ts); date_trunc('quarter', day)
date_trunc('month', tz); date_trunc('week', ts); date_trunc('day', tz)
date_trunc('hour', ts); date_trunc('second', ts); date_trunc('decade', day)
"""


def expected(db, expression):
    """Each row's value as text, or the rows' ids for those that fail."""
    values, failing = [], []
    for (row,) in db.execute("select id from t").fetchall():
        try:
            query = f"select replace(({expression})::varchar, '-nan', 'nan') from one_{row}"
            values.append((row, db.execute(query).fetchall()[0][0]))
        except (duckdb.ConversionException, duckdb.OutOfRangeException, duckdb.InvalidInputException):
            failing.append(row)
    return values, failing


def count(folder, left_filter):
    inputs = [f"{folder}/t.parquet", f"{folder}/one.csv", "--condition", "true", "--count", "--quiet"]
    return subprocess.run([sys.argv[1], "join", *inputs, "--left-filter", left_filter], capture_output=True, text=True)


def faults(folder, expression, values, failing):
    def is_as_expected(row, value):
        text = "null" if value is None else "'" + value.replace("'", "''") + "'"
        return f"(id = {row} and ({expression})::varchar is not distinct from {text})"

    if count(folder, " or ".join(is_as_expected(*each) for each in values)).stdout != f"{len(values)}\n":
        for row, value in values:
            ended = count(folder, is_as_expected(row, value))
            if ended.stdout != "1\n":
                yield f"{expression}: row {row} is not {value!r} {ended.stderr.strip()}"
    for row in failing:
        ended = count(folder, f"id = {row} and ({expression}) is null")
        if ended.returncode != 1 or f"row {row}" not in ended.stderr:
            yield f"{expression}: row {row} does not fail there: {ended.stderr.strip()}"


def main():
    db = duckdb.connect()
    db.execute("set timezone = 'UTC'")
    db.execute(ROWS)
    for (row,) in db.execute("select id from t").fetchall():
        db.execute(f"create table one_{row} as from t where id = {row}")
    expressions = [each.strip() for each in EXPRESSIONS.replace("\n", ";").split(";") if each.strip()]
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
        db.execute(f"copy t to '{folder}/t.parquet'; copy (select 1 as one) to '{folder}/one.csv'")
        cases = [(each, *expected(db, each)) for each in expressions]
        found = [fault for some in pool.map(lambda case: list(faults(folder, *case)), cases) for fault in some]
    assert sum(len(failing) for _, _, failing in cases) > 20
    sys.exit("\n".join(found) or None)


main()
