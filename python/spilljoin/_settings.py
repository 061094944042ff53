"""Checks keywords against their declared types, and turns their values into the text that `_native` takes."""

from __future__ import annotations

import difflib
import numbers
import os
import re
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any, Callable

from ._errors import UsageError, UsageTypeError
from ._options import JoinOptions

Setting = tuple[str, list[str]]


def _is_path(value: object) -> bool:
    return isinstance(value, (str, os.PathLike))


def _is_text(value: object) -> bool:
    return isinstance(value, str)


def _is_number(value: object, kind: type = numbers.Real) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _is_list(value: object, is_item: Callable[[object], bool]) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, (str, bytes)) and all(map(is_item, value))


def _is_pair(value: Any) -> bool:
    return _is_list(value, _is_text) and len(value) == 2


def _is_renaming(value: object) -> bool:
    return isinstance(value, Mapping) and all(map(_is_pair, value.items()))


# For each name that the types in `_options` are made of: words for it, and its test.
_TYPES: dict[str, tuple[str, Callable[[object], bool]]] = {
    "bool": ("True or False", lambda value: isinstance(value, bool)),
    "int": ("a whole number", lambda value: _is_number(value, numbers.Integral)),
    "float": ("a number", _is_number),
    "str": ("a string", _is_text),
    "timedelta": ("a timedelta", lambda value: isinstance(value, timedelta)),
    "Size": ('a size such as "256MiB", or a number of bytes', lambda value: _is_text(value) or _is_number(value)),
    "Path": ("a path", _is_path),
    "Sequence[Path]": ("a list of paths", lambda value: _is_list(value, _is_path)),
    "Sequence[str]": ("a list of strings", lambda value: _is_list(value, _is_text)),
    "Texts": ("a string or a list of them", lambda value: _is_text(value) or _is_list(value, _is_text)),
    "Keys": (
        "a name, a list of names, or a dictionary from left names to right ones",
        lambda value: (
            _is_text(value) or _is_renaming(value) or _is_list(value, lambda key: _is_text(key) or _is_pair(key))
        ),
    ),
    "Columns": (
        "a name, a list of names, or a dictionary from names to new ones",
        lambda value: _is_text(value) or _is_renaming(value) or _is_list(value, _is_text),
    ),
}


def _alternatives(annotation: Any) -> list[str]:
    return [name for name in annotation.__forward_arg__.split(" | ") if name != "None"]


KEYWORDS = {name: _alternatives(annotation) for name, annotation in JoinOptions.__annotations__.items()}
KEYWORDS.update(on=["Keys"], how=["str"])

# Each item of these is one use of the flag. Any other list is one use with several values.
_REPEATED = {"on", "left_filter", "right_filter", "condition", "spill_dir", "disable"}
# What True stands for, where the flag's value is optional.
_USUAL_VALUES = {"infer_types": ["spelling"], "indicator": ["_merge"]}
# Keywords of pandas and Polars that have another form here.
_ELSEWHERE = {
    "left_on": 'write on={"left name": "right name"}',
    "right_on": 'write on={"left name": "right name"}',
    "suffixes": "write suffix, which is added to the right side's names",
    "output": "call write(path) on the result",
    "report": "read the result's report once it has run",
    "table": 'write tables={"name": table}',
}


def _plain(name: str, value: Any) -> Any:
    """NumPy's values and pandas's lists of columns stand for Python's own."""
    if type(value).__name__ == "timedelta64":
        return _duration_text(int(value.astype("timedelta64[ns]").astype("int64")))
    value = value.tolist() if hasattr(value, "tolist") else value
    return _with_text_names(value) if name in ("on", "asof", "select") else value


def _with_text_names(names: Any) -> Any:
    """pandas names a column by a number, where Arrow has that number's text."""
    if isinstance(names, Mapping):
        return {_with_text_names(old): _with_text_names(new) for old, new in names.items()}
    if isinstance(names, (list, tuple, range)):
        return tuple(map(_with_text_names, names))
    return str(names) if _is_number(names, numbers.Integral) else names


def key_names(on: Any) -> frozenset[str]:
    """The columns of either side that `on` may name."""
    texts = [text for _, values in settings_of("on", on or ()) for text in values]
    return frozenset([*texts, *(name.strip() for text in texts for name in re.split("[,=]", text))])


def checked(function: str, options: Mapping[str, Any], known: Sequence[str]) -> dict[str, Any]:
    """The options that are set. None and False are not, except for `progress`."""
    options = {name: _plain(name, value) for name, value in options.items()}
    for name, value in options.items():
        if name not in known:
            near = [f"did you mean {near!r}?" for near in difflib.get_close_matches(name, known, n=1)]
            advice = [_ELSEWHERE[name]] if name in _ELSEWHERE else near
            raise UsageTypeError("; ".join([f"{function}() got an unexpected keyword argument {name!r}", *advice]))
        if value is not None and not any(_TYPES[kind][1](value) for kind in KEYWORDS[name]):
            expected = " or ".join(_TYPES[kind][0] for kind in KEYWORDS[name])
            raise UsageTypeError(f"{name} takes {expected}, not {value!r:.80}")
        if _is_number(value) and value < 0 and not name.endswith("snapshot"):
            raise UsageError(f"{name} cannot be negative")
    return {
        name: value
        for name, value in options.items()
        if value is not None and (value is not False or name == "progress")
    }


def settings_of(name: str, value: Any) -> list[Setting]:
    """The uses of a flag that a keyword's value stands for."""
    if value is True:
        return [(name, _USUAL_VALUES.get(name, []))]
    if name == "select" and isinstance(value, Mapping):
        return [(name, [f"{_quoted(old)} as {_quoted(new)}" for old, new in value.items()])]
    items = (
        list(value.items())
        if isinstance(value, Mapping)
        else list(value)
        if _is_list(value, lambda _: True)
        else [value]
    )
    if name == "asof" and len(items) != 1:
        raise UsageError("asof takes one column, or a dictionary from one left name to one right name")
    if name == "select" and not items:
        raise UsageError("select needs at least one column")
    if name == "spill_dir":
        items = [path_of(item) for item in items]
    if name in _REPEATED or name == "asof":
        return [(name, list(item) if _is_pair(item) else [text_of(item)]) for item in items]
    return [(name, [text_of(item) for item in items])]


def text_of(value: Any) -> str:
    if isinstance(value, timedelta):
        # Only the Timedelta of pandas has nanoseconds.
        return _duration_text(value // timedelta(microseconds=1) * 1000 + getattr(value, "nanoseconds", 0))
    if isinstance(value, float):
        # A size has no exponent.
        return f"{value:.0f}" if value.is_integer() else repr(float(value))
    return os.fsdecode(value) if _is_path(value) else str(value)


def _duration_text(nanoseconds: int) -> str:
    milliseconds, rest = divmod(nanoseconds, 1_000_000)
    # The text is part of a resumable job's identity, which has three decimals unless it needs more.
    return f"{milliseconds}.{rest:06}ms" if rest % 1000 else f"{milliseconds}.{rest // 1000:03}ms"


def path_of(path: Any) -> str:
    """No shell has expanded a `~`, and pandas and Polars do."""
    return os.path.expanduser(os.fsdecode(path))


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
