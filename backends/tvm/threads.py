"""The threads that share a batch with the caller."""

from __future__ import annotations

import contextlib
import ctypes
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor


class Helpers:
    """A pool of `count` threads, for the process that made it."""

    def __init__(self, count: int) -> None:
        self._ids: list[int] = []
        self._pool = ThreadPoolExecutor(count, "tablenet", self._enrol)
        self._current_core = ctypes.PyDLL(None).sched_getcpu if sys.platform == "linux" else None

    def _enrol(self) -> None:
        self._ids.append(threading.get_native_id())

    def run(self, work: Callable[[], None], count: int) -> None:
        """Call `work` here and on up to `count` helpers. It has to stop once nothing is left."""
        self._keep_off_this_core()
        started = [self._pool.submit(work) for _ in range(count)]
        work()
        for helper in started:
            if not helper.cancel():
                helper.result()

    def _keep_off_this_core(self) -> None:
        """Linux wakes a thread on its waker's core, and a batch is over before it is moved."""
        if self._current_core and (others := os.sched_getaffinity(0) - {self._current_core()}):
            for thread in self._ids:
                with contextlib.suppress(OSError):
                    os.sched_setaffinity(thread, others)
