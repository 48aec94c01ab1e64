"""What commands print. Text from users' files is never read as markup or control codes."""

from __future__ import annotations

import json
import math
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from tablenet_ir.ir import limits
from tablenet_ir.ir.errors import Diagnostic
from tablenet_ir.support import progress
from tablenet_ir.support.errors import TableNetWarning
from tablenet_ir.support.text_width import columns, wrapped


def inert(text: str) -> str:
    """The text with every control character but the line break spelt out."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def show(text: str = "") -> None:
    print(inert(text))


def show_prose(text: str) -> None:
    """Sentences, in lines that fit the terminal."""
    print(wrapped(inert(text), columns()))


def show_aside(text: str) -> None:
    """Text that stays out of a pipe."""
    print(inert(text), file=sys.stderr)


def show_note(text: str) -> None:
    """Sentences that stay out of a pipe."""
    show_aside(wrapped(inert(text), columns()))


def show_error(message: str) -> None:
    show_note(f"error: {message}")


@contextmanager
def showing_warnings() -> Iterator[None]:
    """Show each distinct warning once."""
    seen: set[str] = set()

    def show_once(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            show_note(f"warning: {message}")

    with warnings.catch_warnings(action="always", category=TableNetWarning):
        warnings.showwarning = show_once
        yield


def show_faults(faults: Sequence[Diagnostic]) -> None:
    for fault in faults:
        show_note(Diagnostic(f"error: {fault.message}", fault.at).heading)
        if fault.at:
            show_aside(fault.at.excerpt)
    if len(faults) > 1:
        stopped = ", and perhaps more" if len(faults) >= limits.MAX_FAULTS else ""
        show_note(f"{len(faults)} errors{stopped}")


def show_json(report: Any) -> None:
    print(json.dumps(_finite(report), indent=2))


def _finite(item: Any) -> Any:
    """JSON has no infinity and no NaN; they become null."""
    if isinstance(item, dict):
        return {key: _finite(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return list(map(_finite, item))
    return None if isinstance(item, float) and not math.isfinite(item) else item


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show what `support.progress` reports, if the standard error is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

    parts = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    bars = Progress(*parts, console=Console(stderr=True), transient=True, redirect_stdout=False)

    def watcher(steps: Sequence[Any], label: str) -> Iterator[Any]:
        task = bars.add_task(inert(label), total=len(steps))
        bars.start()
        try:
            for step in steps:
                yield step
                bars.advance(task)
        finally:
            bars.remove_task(task)
            if not bars.tasks:
                bars.stop()

    try:
        with progress.watched(watcher):
            yield
    finally:
        bars.stop()
