"""Lets long work report its progress without knowing how, or whether, it is shown.

The work loops over `track(steps, "Searching")`. The command line installs a watcher that draws a
progress bar; with no watcher, as in a call from Python, `track` does nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
Watcher = Callable[[Sequence[Any], str], Iterable[Any]]

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def track(steps: Sequence[T], label: str) -> Iterable[T]:
    """The steps, passed through the watcher if there is one. Calls may nest."""
    watcher = _watcher.get()
    return steps if watcher is None else watcher(steps, label)


@contextmanager
def watched(watcher: Watcher | None) -> Iterator[None]:
    """Send the progress of everything in the block to `watcher`, or nowhere if that is None."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)
