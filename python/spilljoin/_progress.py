"""A progress bar, in a terminal or a notebook."""

from __future__ import annotations

import html
import shutil
import sys
import time
from typing import Any, Optional

# A join that ends sooner shows no bar.
_DELAY_SECONDS = 0.5
_REDRAW_SECONDS = 0.1
_BAR_CHARACTERS = 20

# The phase, the rows read and written, the bytes spilled, and the share that is done.
Progress = tuple[str, int, int, int, Optional[float]]


def _notebook() -> Any:
    """IPython's `display` module, if this program is a notebook's kernel."""
    ipython = sys.modules.get("IPython")
    is_kernel = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return sys.modules.get("IPython.display") if is_kernel else None


def _words(progress: Progress) -> str:
    phase, read, written, spilled, done = progress
    share = "" if done is None else f"{int(done * 100)}% "
    spill = f", {spilled / 2**20:,.0f} MiB spilled" if spilled else ""
    return f"{share}{phase}: {read:,} rows read, {written:,} written{spill}"


class Bar:
    """`is_wanted` overrules the guess at whether anybody is watching."""

    def __init__(self, is_wanted: bool | None) -> None:
        self._notebook = _notebook()
        self._stream = sys.stderr
        is_terminal = bool(getattr(self._stream, "isatty", lambda: False)())
        self._is_wanted = (is_terminal or self._notebook is not None) if is_wanted is None else is_wanted
        self._due = time.monotonic() + (0 if is_wanted else _DELAY_SECONDS)
        self._handle: Any = None
        self._shown_characters = 0

    def show(self, progress: Progress) -> None:
        if not self._is_wanted or time.monotonic() < self._due:
            return
        self._due = time.monotonic() + _REDRAW_SECONDS
        done = progress[-1]
        if self._notebook is not None:
            value = "" if done is None else f' value="{done:.3f}"'
            self._display(f"<progress{value}></progress> {html.escape(_words(progress))}")
        else:
            bar = "" if done is None else f"[{'#' * int(done * _BAR_CHARACTERS):{_BAR_CHARACTERS}}] "
            self._print((bar + _words(progress))[: shutil.get_terminal_size().columns - 1])

    def clear(self) -> None:
        if self._handle is not None:
            self._display("")
        if self._shown_characters:
            self._print("")

    def _display(self, markup: str) -> None:
        if self._handle is None:
            self._handle = self._notebook.display(self._notebook.HTML(markup), display_id=True)
        else:
            self._handle.update(self._notebook.HTML(markup))

    def _print(self, line: str) -> None:
        self._stream.write(f"\r{line:{self._shown_characters}}\r")
        self._stream.flush()
        self._shown_characters = len(line)
