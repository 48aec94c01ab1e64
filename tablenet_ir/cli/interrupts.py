"""Makes Ctrl-C end a command as `KeyboardInterrupt`, whatever it interrupted."""

from __future__ import annotations

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_RETRY_SECONDS = 0.02


@contextmanager
def noticing_interrupts() -> Iterator[None]:
    """Hold Ctrl-C back while a module is being imported or an object is being finalized.

    Native modules turn an interruption into an `ImportError`, or abort the process. In a finalizer,
    Python prints the traceback and carries on. So the interruption is tried again a moment later.
    """
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler or sys.platform == "win32":
        yield  # the caller ignores Ctrl-C or handles it, or there is no timer signal
        return
    outer, usual_hook, is_pending = sys._getframe(2), sys.unraisablehook, False

    def postpone() -> None:
        nonlocal is_pending
        is_pending = True
        signal.signal(signal.SIGALRM, interrupt)
        signal.setitimer(signal.ITIMER_REAL, _RETRY_SECONDS)

    def interrupt(_: int, frame: FrameType | None) -> None:
        if not _is_importing(frame, outer):
            raise KeyboardInterrupt
        postpone()

    def unraisable(failure: sys.UnraisableHookArgs) -> None:
        if failure.exc_type is KeyboardInterrupt:
            postpone()
        else:
            usual_hook(failure)

    try:
        signal.signal(signal.SIGINT, interrupt)
    except ValueError:  # this is not the main thread, so no signal will come here
        yield
        return
    sys.unraisablehook = unraisable
    try:
        yield
    finally:
        sys.unraisablehook = usual_hook
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if is_pending:
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise KeyboardInterrupt


def _is_importing(frame: FrameType | None, outer: FrameType) -> bool:
    """Whether an import has begun, and not ended, since the frame `outer`."""
    while frame is not None and frame is not outer:
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            return True
        frame = frame.f_back
    return False
