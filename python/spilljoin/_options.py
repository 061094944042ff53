"""The keywords and their types. Type checkers read these classes, and so does `_settings` when a join is made."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any, Literal, TypedDict, Union

Path = Union[str, "os.PathLike[str]"]
Size = Union[str, int, float]
Texts = Union[str, Sequence[str]]
Name = Union[str, int]
Keys = Union[Name, Mapping[Any, Name], Sequence[Union[Name, tuple[Name, Name]]]]
Columns = Union[Name, Mapping[Any, str], Sequence[Name]]
How = Literal["inner", "left", "right", "full", "semi", "anti"]


class ReadOptions(TypedDict, total=False):
    """How every input that is a file is read."""

    format: str | None
    snapshot: int | None
    sheet: str | None
    delimiter: str | None
    encoding: str | None
    skip_rows: int | None
    no_header: bool
    names: Texts | None
    skip_footer: int | None
    comment: str | None
    pad_rows: bool
    quote: str | None
    escape: str | None
    no_quoting: bool
    null: Texts | None
    decimal_mark: str | None
    date_order: str | None


class SideReadOptions(TypedDict, total=False):
    """The same for one side of a join."""

    left_format: str | None
    left_snapshot: int | None
    left_sheet: str | None
    left_delimiter: str | None
    left_encoding: str | None
    left_skip_rows: int | None
    left_no_header: bool
    left_names: Texts | None
    left_skip_footer: int | None
    left_comment: str | None
    left_pad_rows: bool
    left_quote: str | None
    left_escape: str | None
    left_no_quoting: bool
    left_null: Texts | None
    left_decimal_mark: str | None
    left_date_order: str | None
    right_format: str | None
    right_snapshot: int | None
    right_sheet: str | None
    right_delimiter: str | None
    right_encoding: str | None
    right_skip_rows: int | None
    right_no_header: bool
    right_names: Texts | None
    right_skip_footer: int | None
    right_comment: str | None
    right_pad_rows: bool
    right_quote: str | None
    right_escape: str | None
    right_no_quoting: bool
    right_null: Texts | None
    right_decimal_mark: str | None
    right_date_order: str | None


class WriteOptions(TypedDict, total=False):
    """How a result is written."""

    partition_by: Texts | None
    output_format: str | None
    compression: str | None
    escape_formulas: bool
    resumable: bool | int | None


class TuningOptions(TypedDict, total=False):
    """The operator's design choices, for experiments."""

    exchange: str | None
    frames: int | None
    frame_size: Size | None
    algorithm: str | None
    build: str | None
    partitions: int | None
    fixed_partitions: bool
    insertion: str | None
    growth: str | None
    victim: str | None
    disable: Texts | None
    spill_compression: str | None
    direct_io: bool
    seed: int | None


class ClusterOptions(TypedDict, total=False):
    """Where the processes run."""

    processes: int | None
    hosts: Path | Sequence[str] | None
    slurm: bool
    launch: str | None
    remote_binary: Path | None
    local_inputs: bool
    retries: int | None
    node_timeout: float | None


class ShowOptions(TypedDict, total=False):
    """What is shown while it runs."""

    quiet: bool
    progress: bool | None


class Options(ReadOptions, WriteOptions, TuningOptions, ClusterOptions, ShowOptions, total=False):
    """Those that a join and a query both take."""

    key_type: Texts | None
    ignore_case: bool
    trim: bool
    normalize: bool
    infer_types: bool | str | None
    memory: Size | None
    workers: int | None
    spill_dir: Path | Sequence[Path] | None
    max_spill: Size | None
    anonymous: bool
    instance_credentials: bool
    stats: bool


class DescribeOptions(ReadOptions, total=False):
    """Those that `describe` takes."""

    infer_types: bool | str | None
    memory: Size | None
    spill_dir: Path | Sequence[Path] | None
    max_spill: Size | None
    anonymous: bool
    instance_credentials: bool


class JoinOptions(Options, SideReadOptions, total=False):
    """Those that `join` takes besides `on` and `how`."""

    nulls_equal: bool
    validate: str | None
    left_filter: Texts | None
    right_filter: Texts | None
    condition: Texts | None
    asof: Keys | None
    direction: str | None
    tolerance: str | float | timedelta | None
    strict: bool
    select: Columns | None
    suffix: str | None
    indicator: bool | str | None
    keep_order: bool
