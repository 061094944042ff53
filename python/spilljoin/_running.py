"""Waits for one run. The waiting thread handles signals, shows what happens, and advances any iterator."""

from __future__ import annotations

import atexit
import json
import logging
import os
import sys
import warnings
import weakref
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Callable

from . import _native
from ._errors import CancelledError, Note, UsageError
from ._inputs import Input
from ._messages import own_errors, with_keywords
from ._progress import Bar

# The longest that a signal or a redraw waits.
_WAIT_SECONDS = 0.05

_logger = logging.getLogger("spilljoin")
_logger.addHandler(logging.NullHandler())
_unclosed: weakref.WeakSet[Running] = weakref.WeakSet()
# The runs that a child of `fork` has inherited. Freeing one could wait for a lock that a thread of the parent held.
_inherited: list[object] = []


@atexit.register
def _close_all() -> None:
    """A join's threads must not outlive the interpreter that owns their inputs."""
    for running in list(_unclosed):
        running.close()


def warn(note: str) -> None:
    """Gives a note as a warning at the first frame outside this package."""
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and os.path.dirname(frame.f_code.co_filename) == os.path.dirname(__file__):
        level, frame = level + 1, frame.f_back
    warnings.warn(note, Note, stacklevel=level)


class Running:
    """A run, and an iterator over its batches. It is closed by its end, by any exception, and by being dropped."""

    def __init__(
        self,
        plan: _native.Plan,
        inputs: Sequence[Input],
        goal: str,
        output: str | None,
        options: Mapping[str, Any],
        keep_report: Callable[[dict[str, Any]], None] = lambda _: None,
        reads_rows: bool = True,
    ) -> None:
        self._run: _native.Run | None = None
        self._pieces: list[Iterator[_native.Piece] | None] = []
        self._is_quiet = bool(options.get("quiet"))
        self._bar = Bar(options.get("progress", False if self._is_quiet else None))
        self._keep_report = keep_report
        self._process = os.getpid()
        self._early: list[_native.Batch] = []
        self._has_ended = False
        self.outcome: Any = None
        _native.set_log_level(min(_logger.getEffectiveLevel(), logging.CRITICAL))
        _unclosed.add(self)
        try:
            with own_errors():
                sources = []
                for source, pieces in (input.open() if reads_rows else input.preview() for input in inputs):
                    sources.append(source)
                    self._pieces.append(pieces)
                self._run = _native.Run(plan, sources, goal, output)
        except BaseException:
            self.close()
            raise

    @property
    def is_inherited(self) -> bool:
        """Whether this process is a child of `fork`, which has none of the join's threads."""
        return os.getpid() != self._process

    def __iter__(self) -> Running:
        return self

    def __next__(self) -> _native.Batch:
        if self.is_inherited:
            raise UsageError("this result was being read when the process forked; read it anew in the child")
        batch = self._early.pop(0) if self._early else self._advance()
        if batch is None:
            raise StopIteration
        return batch

    def finish(self) -> Any:
        """Waits for a run that gives no batches."""
        self._advance()
        return self.outcome

    def heading(self) -> _native.Batch:
        """The first batch, which has no rows. It is still given by the iterator."""
        self._look_ahead(1)
        return self._early[0]

    def await_rows(self) -> None:
        """Waits for the first rows, or for the end."""
        self._look_ahead(2)

    def _look_ahead(self, batches: int) -> None:
        while len(self._early) < batches and (batch := self._advance()) is not None:
            self._early.append(batch)

    def _advance(self) -> _native.Batch | None:
        try:
            with own_errors():
                while not self._has_ended:
                    if self._run is None:
                        raise CancelledError("the join has failed or has been closed")
                    if (batch := self._step(self._run)) is not None:
                        return batch
        except BaseException:
            self.close()
            raise
        self._release()
        return None

    def _step(self, run: _native.Run) -> _native.Batch | None:
        try:
            kind, value = run.wait(_WAIT_SECONDS) or ("nothing", 0)
        finally:
            self._pass_on_messages(run)
        if kind == "wants":
            run.feed(value, next(self._pieces[value] or iter(()), None))
        elif kind == "ended":
            self.outcome, self._has_ended = value, True
            if (text := run.report()) is not None:
                report = json.loads(text)
                self._keep_report({**report, "notes": [with_keywords(note) for note in report["notes"]]})
            return None
        self._bar.show(run.progress())
        return value if isinstance(value, _native.Batch) else None

    def _pass_on_messages(self, run: _native.Run) -> None:
        for level, line in _native.take_log():
            self._bar.clear()
            _logger.log(level, "%s", line)
        for note in run.take_notes():
            if not self._is_quiet:
                self._bar.clear()
                warn(with_keywords(note))

    def close(self) -> None:
        """Cancels the join unless it has ended, and frees all that it holds."""
        self._early.clear()
        self._release()

    def _release(self) -> None:
        run, self._run = self._run, None
        pieces, self._pieces = self._pieces, []
        if self.is_inherited:
            _inherited.append((run, pieces))
            return
        try:
            if run is not None:
                run.close()
        finally:
            for iterator in pieces:
                getattr(iterator, "close", lambda: None)()
            self._bar.clear()

    def __del__(self) -> None:
        self.close()
