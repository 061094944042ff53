"""Runs TPC-H's 22 queries and TPC-DS's 99 verbatim, and compares their whole rows with DuckDB's.

It needs the packages of suites-requirements.txt. Flags after `--` go to spilljoin, as in `tpch -- --processes 3`.
"""

import argparse
import json
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import tpcgen
from racing import HERE, execute


@dataclass(frozen=True)
class Suite:
    name: str
    queries: int
    cap_mib: int


SUITES = (Suite("tpch", 22, 128), Suite("tpcds", 99, 256))


@dataclass(frozen=True)
class Case:
    suite: Suite
    number: int

    @property
    def name(self) -> str:
        return f"{self.suite.name}-q{self.number}"


CASES = [Case(suite, number) for suite in SUITES for number in range(1, suite.queries + 1)]


@dataclass
class Outcome:
    failure: str | None
    seconds: float
    peak_mib: float
    spilled_mib: float = 0


def oracle(*arguments: object, python: str = sys.executable) -> list[str]:
    return [python, "-B", str(HERE / "oracle.py"), *map(str, arguments)]


def prepare(case: Case, options: argparse.Namespace) -> Path:
    """Makes the suite's tables and queries and the case's answer, unless they are there. Gives the query's file."""
    directory: Path = options.dir.resolve() / f"{case.suite.name}-sf{options.scale:g}"
    if not directory.exists():
        unfinished = directory.with_name(f"{directory.name}.unfinished")
        shutil.rmtree(unfinished, ignore_errors=True)
        unfinished.mkdir(parents=True)
        subprocess.run(oracle("queries", unfinished, case.suite.name), check=True)
        tpcgen.generate(case.suite.name, options.scale, unfinished)
        unfinished.rename(directory)
    query = directory / f"q{case.number}.sql"
    if not query.with_suffix(".answer").exists():
        subprocess.run(oracle("answer", query), check=True)
    return query


def spilljoin_command(query: Path, cap_mib: int, options: argparse.Namespace) -> list[str]:
    words = set(re.findall(r"\w+", query.read_text().lower()))
    tables = [f"--table={path.stem}={path}" for path in sorted(query.parent.glob("*.parquet")) if path.stem in words]
    hosts = [str(HERE / "namespaces"), str(options.namespaces), "none"] if options.namespaces else []
    return [*hosts, options.binary, "query", f"--file={query}", *tables, f"--memory={cap_mib}MiB", *options.flags]


def run_spilljoin(query: Path, cap_mib: int, options: argparse.Namespace) -> Outcome:
    with tempfile.TemporaryDirectory(dir=options.dir.resolve()) as scratch:
        result, report = Path(scratch, "result.parquet"), Path(scratch, "report.json")
        places = [f"--spill-dir={scratch}", f"--output={result}", f"--report={report}"]
        if any(flag.startswith("--resumable") for flag in options.flags):
            places[1], result = f"--output={scratch}/parts/", Path(scratch, "parts", "*.parquet")
        ended = execute([*spilljoin_command(query, cap_mib, options), *places], options.timeout)
        outcome = Outcome(ended.failure, ended.seconds, ended.peak_mib)
        if ended.failure:
            if ended.stderr.strip() and ended.seconds < options.timeout:
                outcome.failure = " ".join(ended.stderr.split())[:400]
            return outcome
        reported = json.loads(report.read_text())
        outcome.spilled_mib = reported["spill"]["bytes_written"] / 2**20
        # The system's figure leaves out nodes on other hosts.
        peaks = [(process.get("peak_memory") or 0) / 2**20 for process in reported["processes"]]
        outcome.peak_mib = max([outcome.peak_mib, *peaks])
        checked = execute(oracle("check", query, result), options.timeout)
        outcome.failure = f"the check {checked.failure}" if checked.failure else json.loads(checked.stdout)
    if outcome.peak_mib > cap_mib:
        outcome.failure = "; ".join(filter(None, [f"passed its cap of {cap_mib} MiB", outcome.failure]))
    return outcome


def run_duckdb(query: Path, cap_mib: int, options: argparse.Namespace) -> Outcome:
    ended = execute(oracle("time", query, cap_mib, python=options.duckdb_python), options.timeout)
    return Outcome(ended.failure, ended.seconds if ended.failure else json.loads(ended.stdout), ended.peak_mib)


def line(case: Case, ours: Outcome, theirs: Outcome | None) -> str:
    text = f"{case.name:<9} {'FAIL' if ours.failure else 'ok':<4} {ours.seconds:7.2f} s {ours.peak_mib:5.0f} MiB peak"
    text += f" {ours.spilled_mib:8.1f} MiB spilled"
    if theirs:
        text += f" | DuckDB {theirs.seconds:7.2f} s {theirs.peak_mib:5.0f} MiB peak"
        text += f" ({theirs.failure})" if theirs.failure else ""
    return text + (f" | {ours.failure}" if ours.failure else "")


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="tpch, tpcds, or queries such as tpch-q9 (default: all)")
    parser.add_argument("--binary", default=str(HERE.parents[1] / "target/release/spilljoin"))
    parser.add_argument("--scale", type=float, default=1.0, help="the scale factor")
    parser.add_argument("--cap", type=int, metavar="MIB", help="default: 128 for TPC-H and 256 for TPC-DS")
    parser.add_argument("--timeout", type=float, default=300, help="seconds, for one query")
    parser.add_argument(
        "--dir", type=Path, default=HERE.parents[1] / "target/bench/suites", help="for the data and the answers"
    )
    parser.add_argument("--duckdb", action="store_true", help="also time DuckDB, with the cap as its memory_limit")
    parser.add_argument(
        "--duckdb-python", default=sys.executable, metavar="PATH", help="the Python whose DuckDB is timed"
    )
    parser.add_argument(
        "--namespaces", type=int, metavar="N", help="run on so many hosts in network namespaces, as root"
    )
    parser.add_argument("--prepare", action="store_true", help="only make the data and the answers")
    parser.add_argument("--commands", action="store_true", help="print each query's command, and run none")
    words = sys.argv[1:]
    end = words.index("--") if "--" in words else len(words)
    options = parser.parse_intermixed_args(words[:end])
    options.flags = words[end + 1 :]
    if unknown := set(options.names) - {name for case in CASES for name in (case.name, case.suite.name)}:
        parser.error(f"no such suite or query: {', '.join(sorted(unknown))}")
    return options


def main() -> int:
    options = arguments()
    cases = [case for case in CASES if not options.names or {case.name, case.suite.name} & set(options.names)]
    failed, seconds = [], 0.0
    for case in cases:
        query, cap_mib = prepare(case, options), options.cap or case.suite.cap_mib
        if options.commands:
            print(shlex.join(spilljoin_command(query, cap_mib, options)))
        if options.prepare or options.commands:
            continue
        ours = run_spilljoin(query, cap_mib, options)
        print(line(case, ours, run_duckdb(query, cap_mib, options) if options.duckdb else None), flush=True)
        seconds += ours.seconds
        failed += [case.name] if ours.failure else []
    if not (options.prepare or options.commands):
        print(
            f"{len(cases) - len(failed)} of {len(cases)} ok, in {seconds:.1f} s.",
            *(["Failed:", *failed] if failed else []),
        )
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
