"""It feels like Python: keywords, paths, sizes, exceptions, warnings, logging and progress."""

import logging
import os
import pty
import re
import subprocess
import sys
import types
import warnings
from datetime import datetime, timedelta
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import INNER, rows, start

import spilljoin
from spilljoin._messages import with_keywords
from spilljoin._settings import KEYWORDS


def pair(**options):
    return spilljoin.join("l.csv", "r.csv", **{"on": "k", **options})


def test_every_flag_of_the_command_is_a_keyword():
    text = subprocess.check_output([sys.executable, "-m", "spilljoin", "join", "--help"], text=True)
    flags = {flag.replace("-", "_") for flag in re.findall(r"^ +(?:-\w, )?--([a-z-]+)", text, re.MULTILINE)}
    sided = {name for name in KEYWORDS if re.sub("^(left|right)_", "", name) in KEYWORDS.keys() - {name}}
    assert flags - KEYWORDS.keys() == {"output", "count", "report", "log_level", "help"}
    assert KEYWORDS.keys() - flags - sided == {"progress"}


@pytest.mark.parametrize("name", sorted(KEYWORDS))
def test_every_keyword_reaches_the_library(name):
    value = {"bool": True, "int": 1, "float": 1.5, "Size": 4096}.get(KEYWORDS[name][0], "x")
    cluster = {"hosts": ["x"]} if name in ("launch", "remote_binary", "local_inputs", "retries", "node_timeout") else {}
    try:
        pair(**cluster, **{name: value})
    except spilljoin.UsageError as error:
        assert re.match(
            rf"invalid `{name.removeprefix('left_').removeprefix('right_')}`: .*(unknown|expected|takes '|no )",
            str(error),
        )


def test_keys_columns_and_reading_options_take_pythons_forms():
    Path("odd.txt").write_text('title\n1;NA\n3;"s"\n')
    for on in ["k", ["k"], {"k": "k"}, [("k", "k")], "k=k", "*"]:
        assert rows(spilljoin.join(Path("l.csv"), b"r.csv", on)) == INNER
    options = {"right_delimiter": ";", "right_skip_rows": 1, "right_names": ["a,=b", "c"], "null": ["NA", "p"]}
    result = spilljoin.join("l.csv", "odd.txt", on={"k": "a,=b"}, select={"c": 'the "c"', "a": "a"}, **options)
    assert (pa.table(result).column_names, rows(result)) == (['the "c"', "a"], [("s", "r"), (None, None)])
    result = pair(how="left", select=["k as key", "b"], indicator=True, keep_order=True, infer_types=True)
    assert pa.table(result).to_pydict()["key"] == [1, 2, 3, 3]
    assert pair(condition="b <> 'y'", right_filter=["k <> '1'", "true"], validate="1:m", trim=False).count() == 1


def test_a_query_takes_the_keywords_for_keys():
    tables = {"a": pa.table({"k": ["Oslo ", "Bergen"]}), "b": pa.table({"k": ["OSLO"], "n": [7]})}
    sql = "select n from a join b using (k)"
    assert rows(spilljoin.query(sql, tables, ignore_case=True, trim=True)) == [(7,)]
    assert spilljoin.query(sql, tables, trim=True, quiet=True).count() == 0


def test_a_tilde_is_the_home_directory(monkeypatch):
    monkeypatch.setenv("HOME", os.getcwd())
    assert spilljoin.join("~/l.csv", Path("~/r.csv"), "k", spill_dir="~/spill").write("~/o.parquet") == 3
    assert rows(pq.read_table("o.parquet")) == INNER


def test_an_as_of_join_takes_a_timedelta():
    trades = pa.table({"t": [datetime(2024, 1, 1, 0, 0, second) for second in (1, 3)]})
    quotes = pa.table({"since": [datetime(2024, 1, 1)], "price": [7]})
    result = spilljoin.join(
        trades, quotes, asof={"t": "since"}, tolerance=timedelta(seconds=1.5), how="left", select="price"
    )
    assert rows(result) == [(7,), (None,)]


@pytest.mark.parametrize("size", ["96MiB", "96m", 96 << 20, 96.0 * 2**20])
def test_a_size_is_text_or_a_number(size):
    result = pair(memory=size, spill_dir=Path("spill"), stats=True)
    assert result.report is None and result.count() == 3
    assert result.report["processes"][0]["memory_cap"] == 96 << 20
    assert result.report["hottest_keys"] is not None


def test_a_result_is_written_to_a_file_or_a_directory():
    result = pair(output_format="jsonl")
    assert result.write(Path("o.data"), output_format="parquet", compression="zstd") == 3
    assert rows(pq.read_table("o.data")) == INNER
    assert pair().write("out/", resumable=2, output_format="parquet") == 3
    assert rows(pq.read_table("out")) == INNER
    assert result.write("o.txt") == 3 and Path("o.txt").read_text().startswith('{"k":')
    assert result.count() == 3 and rows(result) == INNER


@pytest.mark.parametrize(
    ("action", "kind", "words"),
    [
        (lambda: pair(memroy=1), TypeError, "did you mean 'memory'"),
        (lambda: pair(left_on="k"), TypeError, "write on="),
        (lambda: pair(workers="2"), TypeError, "workers takes a whole number, not '2'"),
        (lambda: pair(memory=-1), ValueError, "memory cannot be negative"),
        (lambda: pair(memory="lots"), ValueError, "invalid `memory`"),
        (lambda: pair(how="outer"), ValueError, "full"),
        (lambda: pair(on=None), spilljoin.UsageError, "give on, condition or asof"),
        (lambda: pair(processes=2, hosts="h"), spilljoin.UsageError, "processes contradicts hosts"),
        (lambda: pair(launch="ssh"), spilljoin.UsageError, "launch is for a cluster"),
        (lambda: spilljoin.join(7, "r.csv", "k"), TypeError, "the left input must be a path"),
        (lambda: spilljoin.join(["l.csv", 1], "r.csv", "k"), TypeError, "only paths"),
        (lambda: spilljoin.join([1], "r.csv", "k").count(), TypeError, "must give tables"),
        (lambda: spilljoin.join(pa.chunked_array([[1]]), "r.csv", "k").count(), spilljoin.InputError, "no table"),
        (lambda: spilljoin.join("lost.csv", "r.csv", "k").count(), OSError, "lost.csv"),
        (lambda: spilljoin.join("s3://b/l.csv", "r.csv", "k").count(), spilljoin.StorageError, "anonymous=True"),
        (lambda: pa.table(pair(on="lost")), spilljoin.SchemaError, 'no column "lost"'),
        (lambda: pair(validate="1:1").count(), spilljoin.RepeatedKeyError, 'validate="1:1" fails'),
        (lambda: pair(memory="1MiB").count(), spilljoin.MemoryLimitError, 'memory="'),
        (lambda: pair(resumable=True).write("o.csv"), spilljoin.UsageError, "a path that ends in /"),
        (lambda: spilljoin.query("select * from t").count(), spilljoin.UsageError, "tables={"),
        (lambda: spilljoin.query("select 1", how="left"), TypeError, "unexpected keyword"),
    ],
)
def test_a_failure_has_its_class_and_names_keywords(action, kind, words):
    with pytest.raises(kind) as caught:
        action()
    assert isinstance(caught.value, spilljoin.Error)
    assert words in str(caught.value) and "--" not in str(caught.value)


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("raise --memory, or lower --workers", "raise `memory`, or lower `workers`"),
        ('pass --null "--memory" if', 'pass null="--memory" if'),
        ("pass --pad-rows to fill, or --comment='#' if", "pass pad_rows=True to fill, or comment='#' if"),
        ("--infer-types=values would also type", 'infer_types="values" would also type'),
        ('the key "x --trim" in a/--trim.csv', 'the key "x --trim" in a/--trim.csv'),
        ("""--quote "'" or --quote '"' or --trim""", """quote="'" or quote='"' or trim=True"""),
    ],
)
def test_flags_become_keywords_but_a_users_text_stays(message, expected):
    assert with_keywords(message) == expected


def test_a_note_is_a_warning_at_the_callers_line_unless_it_is_quiet():
    Path("l.csv").write_bytes("k,a\n1,café crème brûlée\n".encode("cp1252"))
    with pytest.warns(spilljoin.Note, match="windows-1252 .`encoding` overrides") as caught:
        pair().count()
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = pair(quiet=True)
        assert result.count() == 1 and "`encoding`" in result.report["notes"][0]
        with pytest.raises(spilljoin.Note):
            pair().count()


def test_the_log_goes_to_logging_at_its_level(caplog):
    pair().count()
    assert not caplog.records
    with caplog.at_level(logging.INFO, logger="spilljoin"):
        pair().count()
    assert any(record.name == "spilljoin" and record.message.startswith("planned") for record in caplog.records)


SLOW = """
    import time, pyarrow as pa, spilljoin
    def slow():
        for _ in range(8):
            time.sleep(0.1)
            yield pa.table({"k": ["1"]})
    spilljoin.join("l.csv", slow(), on="k").count()
"""


def test_a_terminal_gets_a_progress_bar_and_a_pipe_does_not():
    assert start(SLOW).communicate() == ("", "")
    ours, theirs = pty.openpty()
    assert start(SLOW, stderr=theirs).wait() == 0
    shown = os.read(ours, 1 << 16).decode()
    assert "rows read" in shown and re.search(r"\r +\r$", shown)


def test_a_notebook_gets_one_bar_that_is_updated_and_then_cleared(monkeypatch):
    shown = []
    handle = types.SimpleNamespace(update=shown.append)
    display = types.SimpleNamespace(HTML=str, display=lambda markup, display_id: shown.append(markup) or handle)
    kernel = types.SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: kernel))
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    assert rows(pair(progress=True).to_arrow()) == INNER
    assert shown[0].startswith("<progress") and shown[-1] == ""
