"""`python -m spilljoin` runs the command, for an environment whose scripts are not in PATH."""

import os
import sys

from ._cluster import command

if __name__ == "__main__":
    os.execvp(command(), ["spilljoin", *sys.argv[1:]])
