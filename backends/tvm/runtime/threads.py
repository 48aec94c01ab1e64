"""The helper threads that share a batch with the calling thread.

This file only starts, wakes and stops them. Their work is native code, from `program/sharing.py`.
"""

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
_LEAVING_SECONDS = 1.0  # the longest wait for a helper to stop


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


class Team:
    """One helper thread for each of `jobs`. The threads end when the team is garbage-collected.

    A team serves one call at a time: a caller must hold the lock `turn` while it uses `board`.
    """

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
        """Wake up to `count` helpers, each of which runs its job once and then sleeps again."""
        if _current_core and (core := _current_core()) != self._callers_core:
            self._keep_off(core)
        for helper in self._helpers[:count]:
            helper.wake()

    def _keep_off(self, core: int) -> None:
        """Forbid the helpers to run on the caller's core.

        Linux may wake a thread on the core of the thread that woke it, and a batch is often over
        before the scheduler has moved it to an idle one.
        """
        self._callers_core = core
        if others := os.sched_getaffinity(0) - {core}:
            for helper in self._helpers:
                with contextlib.suppress(OSError):
                    os.sched_setaffinity(helper.native_id or 0, others)


class _Helper(threading.Thread):
    """A thread that sleeps on a lock, and runs its job each time that `wake` releases the lock."""

    def __init__(self, job: Callable[[], object]) -> None:
        super().__init__(name="tablenet", daemon=True)
        self._job, self._wake_up, self.is_dismissed = job, threading.Lock(), False
        self._wake_up.acquire()

    def wake(self) -> None:
        """Have the job run once more, even if it is running now, so that no batch is missed."""
        if self._wake_up.locked():
            self._wake_up.release()

    def run(self) -> None:
        while self._wake_up.acquire() and not self.is_dismissed:
            self._job()


def _dismiss(helpers: Sequence[_Helper]) -> None:
    """Stop the helpers and wait for them.

    This also runs when Python exits, so that no thread is left in a library that is being unloaded.
    """
    for helper in helpers:
        helper.is_dismissed = True
        helper.wake()
    for helper in helpers:
        if helper is not threading.current_thread():
            helper.join(_LEAVING_SECONDS)
