"""Builds the wheel with maturin, and adds the `spilljoin` command to it.

maturin packs a module or a command, but not both. The command must be a program of its own, since a cluster's
launcher sends it to hosts that have no Python.

pip's --config-settings may have `profile`, which is cargo's, and `glibc`, the oldest that the wheel is to run on.
"""

from __future__ import annotations

import base64
import hashlib
import json
import platform
import shlex
import stat
import subprocess
import sys
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Optional

import maturin
from maturin import build_sdist, get_requires_for_build_sdist

__all__ = [
    "build_editable",
    "build_sdist",
    "build_wheel",
    "get_requires_for_build_editable",
    "get_requires_for_build_sdist",
    "get_requires_for_build_wheel",
]

Settings = Optional[Mapping[str, Any]]


def get_requires_for_build_wheel(config_settings: Settings = None) -> list[str]:
    return ["ziglang"] if "glibc" in (config_settings or {}) else []


get_requires_for_build_editable = get_requires_for_build_wheel


def build_wheel(wheel_directory: str, config_settings: Settings = None, metadata_directory: str | None = None) -> str:
    return build(maturin.build_wheel, Path(wheel_directory), config_settings or {})


def build_editable(
    wheel_directory: str, config_settings: Settings = None, metadata_directory: str | None = None
) -> str:
    return build(maturin.build_editable, Path(wheel_directory), config_settings or {})


def build(build_module: Any, directory: Path, settings: Mapping[str, Any]) -> str:
    options = ["--profile", settings.get("profile", "release")]
    # A source distribution lacks the fuzz targets, which cargo must be free to drop from the lock file.
    options += [] if Path("PKG-INFO").exists() else ["--locked"]
    tag, linking = [], []
    if glibc := settings.get("glibc"):
        tag = ["--compatibility", f"manylinux_{glibc.replace('.', '_')}"]
        # Only the last step differs from an ordinary build, so the two share every crate.
        linking = ["--", "-C", f"linker={linker_for(glibc)}"]
    command = build_command([*options, *linking])
    arguments = [*maturin.get_maturin_pep517_args(settings), *options, *tag, *linking]
    name: str = build_module(str(directory), {"maturin.build-args": arguments})
    add_command(directory / name, command)
    return name


def cargo(*arguments: str) -> list[dict[str, Any]]:
    """Runs cargo, and gives the JSON that it prints."""
    try:
        printed = subprocess.run(["cargo", *arguments], check=True, stdout=subprocess.PIPE).stdout
    except FileNotFoundError:
        sys.exit("building spilljoin needs Rust; install it with rustup, or install a wheel that has been built")
    return [json.loads(line) for line in printed.splitlines()]


def build_command(arguments: list[str]) -> Path:
    target = ["--package", "spilljoin", "--bin", "spilljoin"]
    messages = cargo("rustc", "--message-format=json-render-diagnostics", *target, *arguments)
    return Path(next(message["executable"] for message in messages if message.get("executable")))


def linker_for(glibc: str) -> Path:
    """A script that links against an older glibc than this machine's, with Zig's copies of its symbols."""
    target = cargo("metadata", "--no-deps", "--format-version=1")[0]["target_directory"]
    script = Path(target, f"link-for-glibc-{glibc}")
    script.parent.mkdir(parents=True, exist_ok=True)
    script.write_text(
        f"#!/bin/sh\nexport CARGO_ZIGBUILD_PYTHON_PATH={shlex.quote(sys.executable)}\n"
        f'exec maturin zig cc -- -target {platform.machine()}-linux-gnu.{glibc} "$@"\n'
    )
    script.chmod(0o755)
    return script


def add_command(wheel: Path, command: Path) -> None:
    with zipfile.ZipFile(wheel) as packed:
        files = [(entry, packed.read(entry)) for entry in packed.infolist()]
    record, lines = files.pop(next(at for at, (entry, _) in enumerate(files) if entry.filename.endswith("/RECORD")))
    entry = zipfile.ZipInfo(record.filename.replace(".dist-info/RECORD", ".data/scripts/spilljoin"))
    entry.external_attr = (stat.S_IFREG | 0o755) << 16
    program = command.read_bytes()
    digest = base64.urlsafe_b64encode(hashlib.sha256(program).digest()).rstrip(b"=").decode()
    line = f"{entry.filename},sha256={digest},{len(program)}\n".encode()
    with zipfile.ZipFile(wheel, "w") as packed:
        for file, contents in [(entry, program), *files, (record, line + lines)]:
            packed.writestr(file, contents, zipfile.ZIP_DEFLATED)
