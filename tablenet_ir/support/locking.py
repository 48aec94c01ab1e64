"""Keeps processes from mixing their work on a group of files."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path


@contextmanager
def folder_lock(folder: Path, *, writing: bool) -> Iterator[None]:
    """Wait until no other process writes in the folder, and for `writing` until none reads either.

    The lock is on the folder itself, so it leaves no file behind and ends with its process. Where
    a folder cannot be locked, as on Windows and some network file systems, nothing is waited for.
    """
    with ExitStack() as held:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
                held.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX if writing else fcntl.LOCK_SH)
                # Closing is not enough if the process has forked, and a child holds a copy.
                held.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)
        yield
