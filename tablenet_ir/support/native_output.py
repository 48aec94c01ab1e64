"""Keeps a native library's stray lines out of standard output, where they would spoil JSON."""

from __future__ import annotations

import contextlib
import ctypes
import os
import tempfile
import threading
from collections.abc import Iterator

_STANDARD_OUTPUT = 1
_REDIRECTED = threading.Lock()  # the file descriptor belongs to the whole process


@contextlib.contextmanager
def without_lines(prefix: bytes) -> Iterator[None]:
    """Drop the lines that start with `prefix` from what the process writes meanwhile.

    Any other output, such as another thread's, is passed on at the end.
    """
    with _REDIRECTED, contextlib.ExitStack() as stack:
        try:
            original = stack.enter_context(open(os.dup(_STANDARD_OUTPUT), "wb"))
            held = stack.enter_context(tempfile.TemporaryFile())
        except OSError:  # there is no standard output, or no room for a file
            held = None
        if held is None:
            yield
            return
        os.dup2(held.fileno(), _STANDARD_OUTPUT)
        try:
            yield
        finally:
            if os.name == "posix":
                ctypes.CDLL(None).fflush(None)
            os.dup2(original.fileno(), _STANDARD_OUTPUT)
            held.seek(0)
            original.writelines(line for line in held if not line.startswith(prefix))
