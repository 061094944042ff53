"""The comparison of suites.py takes every right result and no wrong one: python test_answers.py."""

import sqlite3
import unittest
from decimal import Decimal
from unittest import mock

import answers
from answers import Answer, Row

TABLE = [(1, "a", 0.5), (2, "b", 1.5), (2, "c", 2.5), (2, None, 3.5), (3, "d", 4.5), (3, "d", 4.5)]


def answer(sql: str, is_float: bool = False) -> Answer:
    """The answer to a query of one column."""
    db = sqlite3.connect(":memory:")
    db.execute("create table t (k, name, x)")
    db.executemany("insert into t values (?, ?, ?)", TABLE)
    return answers.answer(sql, [is_float], lambda text: db.execute(text).fetchall())


def difference(expected: Answer, *values: object) -> str:
    rows: list[Row] = [(value,) for value in values]
    return expected.difference(1, rows) or ""


class Comparison(unittest.TestCase):
    def test_only_tied_rows_may_change_places_even_if_the_key_is_not_selected(self) -> None:
        expected = answer("select name from t order by k")
        self.assertEqual(difference(expected, "a", None, "c", "b", "d", "d"), "")
        self.assertIn("wrong order: row 4", difference(expected, "a", "b", "c", "d", None, "d"))

    def test_a_limit_keeps_any_rows_of_its_tie_but_none_twice(self) -> None:
        for beyond in (0, 1, 100):
            with mock.patch("answers.BEYOND_LIMIT", beyond):
                expected = answer("select name from t order by k\nLIMIT 3;\n")
            self.assertEqual(difference(expected, "a", None, "c"), "")
            self.assertIn("row 3", difference(expected, "a", "c", "c"))
            self.assertIn("row 3", difference(expected, "a", "b", "d"))
            self.assertEqual(difference(expected, "a", "b"), "2 rows, expected 3")

    def test_an_inner_order_does_not_bind_the_result(self) -> None:
        expected = answer("select k from (select * from t order by k) where name <> ' order by '")
        self.assertEqual(difference(expected, 3, 2, 1, 3, 2), "")
        self.assertIn("is 3, expected 2", difference(expected, 3, 3, 1, 3, 2))

    def test_only_floats_have_a_tolerance(self) -> None:
        floats = answer("select x from t where k = 1", is_float=True)
        self.assertEqual(difference(floats, 0.5 + 1e-13), "")
        self.assertNotEqual(difference(floats, 0.500001), "")
        self.assertNotEqual(difference(floats, None), "")
        exact = answer("select k from t where k = 1")
        self.assertEqual(difference(exact, Decimal("1.00")), "")
        self.assertNotEqual(difference(exact, 1 + 1e-13), "")


if __name__ == "__main__":
    unittest.main()
