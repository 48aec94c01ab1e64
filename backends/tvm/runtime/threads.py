"""The threads that share a batch with the caller. They sleep here, and work in native code."""

from __future__ import annotations

import contextlib
import ctypes
import os
import sys
import threading
import weakref
from collections.abc import Callable, Sequence
from typing import Any

_current_core = ctypes.PyDLL(None).sched_getcpu if sys.platform == "linux" else None
_LEAVING_SECONDS = 1.0


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


class Team:
    """A helper for each job, until the team is dropped. Whoever holds `turn` may use `board`."""

    def __init__(self, board: Any, jobs: Sequence[Callable[[], object]]) -> None:
        self.board, self.turn = board, threading.Lock()
        self._helpers: list[_Helper] = []
        self._callers_core = -1
        weakref.finalize(self, _dismiss, self._helpers)
        with contextlib.suppress(RuntimeError):  # out of threads; the caller does what is left
            for job in jobs:
                helper = _Helper(job)
                helper.start()
                self._helpers.append(helper)

    def wake(self, count: int) -> None:
        """Have up to `count` helpers do their job once more."""
        if _current_core and (core := _current_core()) != self._callers_core:
            self._keep_off(core)
        for helper in self._helpers[:count]:
            helper.wake()

    def _keep_off(self, core: int) -> None:
        """Linux may wake a thread on its waker's core, and a batch is over before it is moved."""
        self._callers_core = core
        if others := os.sched_getaffinity(0) - {core}:
            for helper in self._helpers:
                with contextlib.suppress(OSError):
                    os.sched_setaffinity(helper.native_id or 0, others)


class _Helper(threading.Thread):
    def __init__(self, job: Callable[[], object]) -> None:
        super().__init__(name="tablenet", daemon=True)
        self._job, self._bell, self.is_dismissed = job, threading.Lock(), False
        self._bell.acquire()

    def wake(self) -> None:
        """A helper that is awake will do its job again, so no call is missed."""
        if self._bell.locked():
            self._bell.release()

    def run(self) -> None:
        while self._bell.acquire() and not self.is_dismissed:
            self._job()


def _dismiss(helpers: Sequence[_Helper]) -> None:
    """This also runs at exit, when no thread may be left in code that is about to be unloaded."""
    for helper in helpers:
        helper.is_dismissed = True
        helper.wake()
    for helper in helpers:
        if helper is not threading.current_thread():
            helper.join(_LEAVING_SECONDS)
