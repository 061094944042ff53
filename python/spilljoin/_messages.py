"""Puts the library's messages in Python's terms. They name the command's flags, and a program has keywords."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager

from . import _native
from ._errors import BY_KIND, Error
from ._settings import KEYWORDS

_PHRASES = {
    "--table NAME=PATH": 'tables={"name": table}',
    "give one with -o DIR/": "write to a path that ends in /",
    "with -o DIR/": "with a path that ends in /",
    """--quote "'\"""": """quote="'\"""",
    r"--escape '\'": r"escape='\\'",
}
# Unquoted words that are a flag's value, where any other word after a flag is the rest of the sentence.
_WORDS = "date|number|dmy|mdy|semi|anti|snappy|gzip|zstd|none|[1m]:[1m]"
_QUOTED = r'"(?:[^"\\]|\\.)*"'
_FLAG = re.compile(
    # What is in quotes is the user's own text, and stays as it is.
    rf"{_QUOTED}|`[^`]*`|(?<![\w/.-])--(?P<name>[a-z]+(?:-[a-z]+)*)(?![\w/-]|\.\w)"
    rf"(?:[ =](?P<quoted>{_QUOTED}|'[^' ]*')|(?:=(?P<joined>\w+)| (?P<word>(?:{_WORDS}|\d[\w.]*B)\b)))?"
)


def _keyword(found: re.Match[str]) -> str:
    name = (found["name"] or "").replace("-", "_")
    if name not in KEYWORDS:
        return found[0]
    if found["quoted"]:
        return f"{name}={found['quoted']}"
    if value := found["joined"] or found["word"]:
        return f'{name}="{value}"'
    return f"{name}=True" if KEYWORDS[name] == ["bool"] else f"`{name}`"


def with_keywords(message: str) -> str:
    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
    return _FLAG.sub(_keyword, message)


@contextmanager
def own_errors() -> Iterator[None]:
    """Raises a failure of `_native` as one of the package's exceptions."""
    try:
        yield
    except _native.Failure as failure:
        kind, message, cause_kind = failure.args
        error = BY_KIND.get(kind, Error)(with_keywords(message))
        if cause_kind != kind:
            error.cause_kind = BY_KIND.get(cause_kind, Error)
        raise error from None
