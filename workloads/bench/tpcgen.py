"""Generates TPC-H's and TPC-DS's tables as Parquet, with the `tpcgen-cli` of this Python environment."""

import subprocess
import sysconfig
import tempfile
from pathlib import Path


def generate(suite: str, factor: float, directory: Path, table: str | None = None) -> None:
    """Writes one table, or all of them, as TABLE.parquet. The suite is `tpch` or `tpcds`."""
    generator = Path(sysconfig.get_path("scripts")) / "tpcgen-cli"
    options = ["--quiet", f"--scale-factor={factor}", f"--output-dir={directory}"]
    subprocess.run([generator, suite, "parquet", *options, *([f"--tables={table}"] if table else [])], check=True)


def generate_table(suite: str, factor: float, table: str, path: Path) -> None:
    with tempfile.TemporaryDirectory(dir=path.parent) as directory:
        generate(suite, factor, Path(directory), table)
        Path(directory, f"{table}.parquet").rename(path)
