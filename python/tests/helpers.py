import os
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pyarrow as pa

INNER = [("1", "p", "x"), ("3", "r", "y"), ("3", "r", "z")]


def rows(table):
    """Any table's rows, in an order that does not depend on its own."""
    table = pa.table(table)
    return sorted(zip(*(column.to_pylist() for column in table.columns), strict=True), key=repr)


def endless():
    """Two tables whose join has ten thousand million rows."""
    table = pa.table({"k": [1] * 100_000, "v": range(100_000)})
    return table, table


def start(script, **options):
    """Runs a script in an interpreter of its own, which can import this module."""
    path = os.pathsep.join([str(Path(__file__).parent), *filter(None, [os.environ.get("PYTHONPATH")])])
    environment = {**os.environ, "PYTHONPATH": path, "PYTHONDONTWRITEBYTECODE": "1"}
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    return subprocess.Popen([sys.executable, "-c", textwrap.dedent(script)], env=environment, **options)


def run(script):
    process = start(script)
    out, err = process.communicate(timeout=600)
    assert process.returncode == 0, err
    return out


def status(field):
    """One of this process's figures, in MiB."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024


def held():
    """The numbers of this process's threads, open files and children."""
    statuses = Path("/proc").glob("[0-9]*/status")
    found = subprocess.run(["grep", "-lsxF", f"PPid:\t{os.getpid()}", *statuses], capture_output=True)
    return len(os.listdir("/proc/self/task")), len(os.listdir("/proc/self/fd")), len(found.stdout.split())


def settles(before):
    """Waits until no more is held than before. A thread that has been told to end may take a moment to."""
    deadline = time.monotonic() + 10
    while any(now > then for now, then in zip(held(), before, strict=True)):
        assert time.monotonic() < deadline, (held(), before)
        time.sleep(0.01)
