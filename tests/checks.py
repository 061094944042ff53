"""What the scripts beside this one share. Each takes the binary as its first argument."""

import contextlib
import os
import subprocess
import sys
import tempfile
import traceback

BINARY = os.path.abspath(sys.argv[1])


def spilljoin(line):
    """A line of `join`'s arguments, or a list of any command's."""
    arguments = ["join", *line.split()] if isinstance(line, str) else line
    return subprocess.run([BINARY, *arguments], capture_output=True, text=True)


def join(line):
    done = spilljoin(line)
    assert done.returncode == 0, done.stderr
    return done.stdout


def refused(line, *words):
    done = spilljoin(line)
    assert done.returncode == 1 and all(word in done.stderr for word in words), done.stderr
    return done.stderr


def run(*checks):
    """Runs each check in a directory of its own, which has an empty folder `in`, and exits."""
    failed = 0
    for check in checks:
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            os.mkdir("in")
            try:
                check()
            except Exception:
                failed += 1
                traceback.print_exc()
    print(f"{len(checks) - failed} of {len(checks)} checks right", flush=True)
    # The threads of deltalake may abort the interpreter's own way of ending.
    os._exit(1 if failed else 0)
