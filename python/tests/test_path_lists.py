"""A list of paths as one input."""

from pathlib import Path

import pytest
from helpers import INNER, rows

import spilljoin


def test_a_list_of_paths_is_one_input_of_a_join_or_a_query():
    Path("more").mkdir()
    Path("more/m.csv").write_text("a,k\ns,4\n")
    expected = [*INNER, ("4", "s", "w")]
    assert rows(spilljoin.join(["l.csv", Path("more")], (b"r.csv",), on="k")) == expected
    assert rows(spilljoin.query("select * from t join 'r.csv' using (k)", {"t": ["l.csv", "more/*.csv"]})) == expected
    with pytest.raises(spilljoin.StorageError, match="absent.csv"):
        spilljoin.join(["l.csv", "absent.csv"], "r.csv", on="k").count()
