"""The wheel: its command, its clusters, its stubs and its manual."""

import http.server
import os
import re
import shutil
import subprocess
import sys
import threading
import time
from importlib import metadata
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pytest
from helpers import INNER, rows, run

import spilljoin

CHECKOUT = Path(__file__).parents[2]


def test_it_has_the_command_and_needs_no_other_package():
    version = subprocess.check_output([Path(sys.executable).with_name("spilljoin"), "--version"], text=True)
    assert version.split() == ["spilljoin", spilljoin.__version__]
    assert not metadata.requires("spilljoin")
    assert "abi3" in metadata.distribution("spilljoin").read_text("WHEEL")
    script = "import sys, spilljoin; spilljoin.join('l.csv', 'r.csv', 'k').write('o.parquet'); print(*sys.modules)"
    assert not {"pyarrow", "pandas", "polars", "numpy", "typing_extensions"} & set(run(script).split())


def test_the_stubs_match_the_module_and_catch_a_wrong_keyword():
    subprocess.run([sys.executable, "-m", "mypy.stubtest", "spilljoin._native"], check=True)
    Path("use.py").write_text(
        "import spilljoin\nspilljoin.join('a', 'b', 'k', memory=1, left_null='')\nspilljoin.join('a', 'b', memroy=1)"
    )
    said = subprocess.run([sys.executable, "-m", "mypy", "use.py"], capture_output=True, text=True).stdout
    assert re.findall(r"use.py:(\d): error: Unexpected keyword", said) == ["3"] and "Found 1 error" in said


def test_processes_need_no_path_and_take_and_give_tables(monkeypatch):
    monkeypatch.setenv("PATH", "/nowhere")
    right = pyarrow.csv.read_csv("r.csv", convert_options=pyarrow.csv.ConvertOptions(column_types={"k": "string"}))
    for table in ("r.csv", right, right.to_reader(1)):
        result = spilljoin.join("l.csv", table, on="k", processes=2)
        assert rows(result) == INNER and len(result.report["processes"]) == 2


def test_the_advised_memory_does_for_a_table_on_a_cluster():
    table = pa.table({"k": range(100_000), "v": ["x" * 100] * 100_000})
    with pytest.raises(spilljoin.MemoryLimitError) as refusal:
        spilljoin.join(table, "r.csv", on="k", processes=2, workers=2, memory="8MiB").write("o.csv")
    advised = re.search('memory="(.*)" would do', str(refusal.value))[1]
    assert spilljoin.join(table, "r.csv", on="k", processes=2, workers=2, memory=advised).write("o.csv") == 4


def test_hosts_are_a_list_or_a_file_and_are_sent_the_command():
    Path("hosts.txt").write_text("a 127.0.0.1\nb 127.0.0.1\n")
    # These hosts have nothing at the command's own path.
    Path("launch").write_text('[ "$2" != node ] || exit 127; exec "$@"')
    for hosts in (["a 127.0.0.1", "b 127.0.0.1"], Path("hosts.txt")):
        result = spilljoin.join("l.csv", "r.csv", on="k", hosts=hosts, launch="sh launch", node_timeout=60, quiet=True)
        assert result.write("out/") == 3
        assert [process["host"] for process in result.report["processes"]] == ["a", "b"]
    assert any(Path("cache/spilljoin").iterdir())
    with pytest.raises(spilljoin.ClusterError, match="did not start"):
        spilljoin.join("l.csv", "r.csv", on="k", hosts=hosts, launch="false").count()


def test_a_failure_on_a_node_tells_the_kind_of_its_cause():
    Path("ragged.csv").write_text("k,a\n1,p\n2,q,extra\n")
    with pytest.raises(spilljoin.ClusterError) as on_node:
        spilljoin.join("ragged.csv", "r.csv", on="k", processes=2).count()
    with pytest.raises(spilljoin.InputError) as here:
        spilljoin.join("ragged.csv", "r.csv", on="k").count()
    assert on_node.value.cause_kind is here.value.cause_kind is spilljoin.InputError


def test_a_query_is_resumable():
    for reused in (0, 2):
        result = spilljoin.query("select k from 'l.csv' join 'r.csv' using (k)", resumable=2, quiet=True)
        assert result.write("sliced/") == 3
        assert result.report["resume"] == {"slices": 2, "reused": reused}


def test_an_input_may_be_a_url_and_its_threads_end_with_the_join(monkeypatch):
    monkeypatch.setenv("AWS_ALLOW_HTTP", "true")
    with http.server.HTTPServer(("127.0.0.1", 0), http.server.SimpleHTTPRequestHandler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        result = spilljoin.join(f"http://127.0.0.1:{server.server_port}/l.csv?sig=hush", "r.csv", on="k")
        assert rows(result) == INNER
        server.shutdown()
    assert result.report["transfers"]["requests"] == 1 and "hush" not in str(result.report)
    deadline = time.monotonic() + 10
    while "transfer" in subprocess.getoutput(f"cat /proc/{os.getpid()}/task/*/comm").split():
        assert time.monotonic() < deadline


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_manuals_python_runs(page):
    shutil.copytree(CHECKOUT / "examples", "examples")
    blocks = re.findall(r"```python\n(.*?)```", (CHECKOUT / page).read_text(), re.DOTALL)
    names = {}
    exec("\n".join(blocks), names)
    assert pa.table(names["result"]).num_rows > 0
