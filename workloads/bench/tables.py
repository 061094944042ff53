"""The synthetic tables that DuckDB writes. A table is its number of rows, and each column's value in row `i`."""

from dataclasses import dataclass

FLOAT_COLUMNS = 150
# Multiplying by a prime that does not divide the number of rows shuffles them.
SHUFFLE, OTHER_SHUFFLE = 7919, 104729


@dataclass
class Table:
    rows: int
    columns: dict[str, str]

    def sql(self) -> str:
        columns = ", ".join(f"{value} as {name}" for name, value in self.columns.items())
        return f"select {columns} from range({self.rows}) as numbers(i)"


def uniform(below: int, *salt: int | str) -> str:
    return f"(hash({', '.join(['i', *map(repr, salt)])}) % {below})"


def with_labels(prefix: str, ids: list[str], measure: str, salt: int) -> dict[str, str]:
    """Integer ids, the same ids as text, and a measure, as in the join task of H2O.ai's db-benchmark."""
    integers = {f"{prefix}id{1 + n}": f"({value})::int" for n, value in enumerate(ids)}
    labels = {f"{prefix}id{4 + n}": f"'id' || {name}" for n, name in enumerate(integers)}
    return {**integers, **labels, measure: f"round(hash({[*integers][-1]}, {salt}) % 100000000 / 1e6, 6)"}


def floats(prefix: str, key: str) -> dict[str, str]:
    """A key, and doubles of which one in ten is null."""
    columns = {f"{prefix}_key": key}
    for n in range(FLOAT_COLUMNS):
        columns[f"{prefix}_{n}"] = f"case when {uniform(10, n)} > 0 then {uniform(1_000_000, n, prefix)} / 7 end"
    return columns


def tables(scale: float) -> dict[str, Table]:
    def scaled(rows: int) -> int:
        return max(1, int(rows * scale))

    large, wide = scaled(10_000_000), scaled(200_000)
    facts = [uniform(10, 1), uniform(10_000, 2), f"i * {SHUFFLE} % {large}"]
    # Nine in ten of the facts have a partner in each dimension.
    small_dimension = [uniform(10, 1), f"1000 + i * {SHUFFLE} % 10000"]
    large_dimension = [uniform(10, 7), uniform(10_000, 8), f"{large // 10} + i * {OTHER_SHUFFLE} % {large}"]
    events = {
        "a_key": f"{uniform(11_000)}::int",
        "a_tags": f"['tag' || hash(i, j) % 50 for j in range({uniform(9, 1)}::int)]",
        "a_event": f"{{x: i / 3, y: i % 100, url: 'page/' || {uniform(99_999, 2)}}}",
        "a_at": "make_timestamp(1700000000000000 + 1000003 * i)",
    }
    networks = scaled(500_000)
    day = 86_400_000_000
    trades = {
        "a_key": f"{uniform(5000)}::int",
        "a_time": f"make_timestamp(1700000000000000 + {uniform(day, 1)}::bigint)",
        "a_price": "i / 7",
    }
    # No two quotes have one time, so every engine must take the same one.
    quotes = {
        "b_key": f"{uniform(5000, 2)}::int",
        "b_time": f"make_timestamp(1700000000000000 + i * {SHUFFLE} % {large} * {day // large})",
        "b_bid": "i / 3",
    }
    few = scaled(3_000_000)

    def hot_key(salt: int) -> str:
        return f"if({uniform(5, salt)} > 0, 7, {uniform(5000, salt + 1)})::int"

    stays = {"b_key": hot_key(5), "b_lo": "1000 * i", "b_hi": "1000 * i + 999"}
    return {
        "hot-trades": Table(few, {**trades, "a_key": hot_key(3)}),
        "hot-quotes": Table(few, {**quotes, "b_key": hot_key(5)}),
        "hot-visits": Table(few, {"a_key": hot_key(3), "a_at": f"{uniform(1000 * few)}::bigint"}),
        "hot-stays": Table(few, stays),
        "facts": Table(large, with_labels("", facts, "v1", 4)),
        "small-dimension": Table(10_000, with_labels("m_", small_dimension, "v2", 5)),
        "large-dimension": Table(large, with_labels("b_", large_dimension, "v2", 6)),
        "few-suppliers": Table(200, {"s_suppkey": "97 * i", "s_name": "'supplier ' || i"}),
        "digests-left": Table(
            scaled(12_000_000), {"a_key": f"md5({uniform(scaled(8_000_000))}::text)", "a_id": "i", "a_value": "i / 7"}
        ),
        "digests-right": Table(
            scaled(6_000_000),
            {"b_key": "md5(i::text)", "b_name": "'name ' || i", "b_day": "'2020-01-01'::date + (i % 999)::int"},
        ),
        "floats-left": Table(wide, floats("a", f"i * {SHUFFLE} % {wide}")),
        "floats-right": Table(wide, floats("b", "i")),
        "events": Table(scaled(3_000_000), events),
        "trades": Table(large, trades),
        "quotes": Table(large, quotes),
        "hits": Table(large, {"a_ip": f"{uniform(8000 * networks)}::bigint", "a_id": "i"}),
        "networks": Table(
            networks,
            {"b_lo": "8000 * i", "b_hi": f"8000 * i + {uniform(8000)}::bigint", "b_name": "'net ' || i % 5000"},
        ),
    }
