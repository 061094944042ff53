"""Compares random expressions with DuckDB's: random_expressions.py BINARY [SEED [COUNT]].

Each is made as a tree whose types fit, and printed without parentheses. So what it means is up to the parser.
"""

import json
import random
import subprocess
import sys
import tempfile

import duckdb

ROWS = """
create table t as select row_number() over () id, i::int i, b::bigint b, d::decimal(9, 3) d, f::double f, w::varchar w,
    day::date as day, ts::timestamp ts, flag::boolean flag, stamp::varchar stamp
from (values
    (7, 2, 2.5, 2.5, 'ab', '2024-01-31', '2024-01-31 23:59:59.5', true, '2024-01-01T23:30:00-05:00'),
    (-3, 1000003, -0.125, -3.5, '12', '2023-03-31', '1969-12-31 12:00:00.25', false, '2024-03-01 00:30:00+02'),
    (0, -25, 15.995, 0.1, 'B%', '2024-02-29', '2000-02-29 06:30:15.999', true, '2023-12-31 22:00:00.6789'),
    (null, null, null, null, null, null, null, null, null)
) v(i, b, d, f, w, day, ts, flag, stamp)
"""

# For each type: its leaves, and then the forms that make one. A capital letter stands for an operand of that type.
GRAMMAR = {
    "I": (
        "i; b; 0; 1; 2; 7; 25; 300",
        """I + I; I - I; I * I; I % 7; - I; abs(I); length(S); round(I, -1); N::int; cast(N as bigint); F::smallint;
        try_cast(I as utinyint); try_cast(I as ubigint); try_cast(F as hugeint); try_cast(S as int); B::int; D - D;
        extract(year from T); extract(month from V); extract(day from V); extract(hour from V); extract(minute from T);
        coalesce(I, I); ifnull(I, I); nullif(I, I); least(I, I); case when B then I else I end;
        if(B, I, I); I // 7; strpos(S, S); position(P in P); year(D); quarter(T); week(D); dayofweek(T); dayofyear(D);
        second(T); date_diff('month', D, T); date_diff('week', T, T); datediff('hour', T, D);
        date_diff('year', D, D)""",
    ),
    "N": (
        "d; 0.5; 2.5; 1.005; 10.25",
        """N + N; N - I; I * N; - N; round(N); round(N, 1); round(N, -1); try_cast(N as decimal(4, 1)); greatest(N, I);
        try_cast(F as decimal(7, 2)); coalesce(N, I); floor(d * I); ceil(d - I); N * N; if(B, N, I);
        cast(N as decimal(38, 4)) * 12345678901234.5; case when B then N else I end""",
    ),
    "F": (
        "f; 1e2; 0.5::double",
        """F + F; F * I; I / 4; F / 8; - F; round(F); round(F, 1); F::float(53); extract(epoch from V); floor(F);
        ceiling(F); sqrt(abs(F)); power(F, 2); ln(1 + abs(F)); F // 4; epoch(T); d / 1.25""",
    ),
    "S": (
        "w; 'a'; '1'; 'B'; 't%'; 'añ-1-b'",
        """S || S; S || I; I || S; S || B; N || S; S || D; upper(S); trim(S); substring(S, 2); I::varchar; V::varchar;
        coalesce(S, S); case I when 7 then S else S end; concat(S, I, D); concat_ws(S, S, N); replace(S, S, S);
        split_part(S, P, C); left(S, C); right(S, C); lpad(S, C, S); rpad(S, C, P); substr(S, C, C); md5(S); sha256(S);
        regexp_extract(S, R); regexp_extract(S, R, 1); regexp_replace(S, R, '<\\0>'); regexp_replace(S, R, '-', 'gi');
        strftime(T, '%a %-d %b %y %j %U %W %H %p %f'); dayname(D); (J ->> 'a'); (J -> 'b' ->> 1); (J ->> '$.b[#-1]')""",
    ),
    # Parts of texts, small counts, patterns and JSON.
    "P": ("w; ''; 'a'; '1'; 'ñ-'", "lower(P)"),
    "C": ("i; 0; 1; 2; 5; -1; -2", "least(C, C)"),
    "R": (r"'(\d+)'; '([a-b])|%'; '^(.)'; '(\w*)'; '\b(1)?'; '(ñ|-)$'", "coalesce(R, R)"),
    "J": ("""'{"a": "x", "b": [1, {"c": 2}]}'; '{"a": null}'; '[1]'; '{"a": [true], "b": []}'""", "if(B, J, J)"),
    "B": (
        "flag; true; false",
        """I = I; I < I; N >= I; F <> N; S = S; S < S; B = B; B <> B; D <= T; V > V; V = V; not B; B and B; B or B;
        I is null; B is not null; B is true; B is not false; I is distinct from I; B is not distinct from B;
        I between I and I; S not between S and S; I in (I, I); B in (B); S not in (S, null); S like S; S not ilike S;
        coalesce(B, B); nullif(B, B); starts_with(S, S); ends_with(S, P); contains(S, P);
        regexp_matches(S, R); regexp_matches(S, P, 'i')""",
    ),
    "D": ("day; date '2024-03-31'; stamp::date", "D + 30; D - 1; T::date; cast(T as date); greatest(D, D)"),
    "T": (
        "ts; timestamp '2024-01-31 10:00:00'; stamp::timestamp",
        """T + V; T - V; D + V; V + D; date_trunc('month', T); T::timestamp(3); cast(T as timestamp(0));
        stamp::timestamptz::timestamp; to_timestamp(i * 1e6 + f)::timestamp; strptime(strftime(T, '%c'), '%x %X');
        try_strptime(S, '%m'); timezone('Europe/Lisbon', T)::timestamp;
        (stamp::timestamptz at time zone 'Asia/Kolkata')""",
    ),
    "V": (
        """interval 1 month; '1 month'::interval; interval '36 hours'; interval '1 year 2 days'; interval 90 minute;
        cast('-1.5 days' as interval); interval (i) month; interval '2' week""",
        "V + V; V - V; V * 3; 2 * V; - V; T - T; coalesce(V, V); case when B then V else V end",
    ),
}
BATCH = 50


def choices(text):
    return [each.strip() for each in text.split(";")]


def expression(rng, kind, depth):
    leaves, forms = GRAMMAR[kind]
    if depth == 0 or rng.random() < 0.15:
        return rng.choice(choices(leaves))
    form = rng.choice(choices(forms))
    return "".join(expression(rng, each, depth - 1) if each in GRAMMAR else each for each in form)


def select(expressions, table):
    return f"select id, {', '.join(f'({each})::varchar as c{at}' for at, each in enumerate(expressions))} from {table}"


def expected(db, text):
    """Each row's value, unless DuckDB refuses the expression as it is printed."""
    try:
        return [value for _, value in sorted(db.execute(select([text], "t")).fetchall())]
    except duckdb.Error:
        return None


def faults(folder, cases):
    query = select([text for text, _ in cases], f"'{folder}/t.parquet'")
    ended = subprocess.run([sys.argv[1], "query", query, "--output-format", "jsonl"], capture_output=True, text=True)
    if ended.returncode and len(cases) > 1:
        return faults(folder, cases[: len(cases) // 2]) + faults(folder, cases[len(cases) // 2 :])
    if ended.returncode:
        return [f"{cases[0][0]}: {ended.stderr.strip()}"]
    rows = sorted(map(json.loads, ended.stdout.splitlines()), key=lambda row: row["id"])
    found = [(text, values, [row[f"c{at}"] for row in rows]) for at, (text, values) in enumerate(cases)]
    return [f"{text}: {ours} is not {values}" for text, values, ours in found if ours != values]


def main():
    seed, count = ([int(each) for each in sys.argv[2:]] + [1, 1500][len(sys.argv) - 2 :])[:2]
    rng = random.Random(seed)
    db = duckdb.connect()
    db.execute("set timezone = 'UTC'")
    db.execute(ROWS)
    texts = sorted({expression(rng, rng.choice("IINFSSBBBBDTV"), rng.randint(1, 3)) for _ in range(count)})
    cases = [(text, values) for text in texts if (values := expected(db, text))]
    assert len(cases) > count / 3, len(cases)
    with tempfile.TemporaryDirectory() as folder:
        db.execute(f"copy t to '{folder}/t.parquet'")
        found = [fault for at in range(0, len(cases), BATCH) for fault in faults(folder, cases[at : at + BATCH])]
    sys.exit("\n".join(found) or None)


main()
