"""Writes files so that a failure leaves the old one in place.

The new content goes to a draft in the same folder, which is then renamed over the old file. A
rename is atomic, so a reader sees either the whole old file or the whole new one.
"""

from __future__ import annotations

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tablenet_ir.support.errors import TableNetError


@contextmanager
def reported(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write into an error that names `path`."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise TableNetError(f"cannot write {path}: {error.strerror or error}") from None


def is_stream(path: Path) -> bool:
    """Whether the path is a device or a pipe, which can be written to but not replaced."""
    return os.path.exists(path) and not (path.is_file() or path.is_dir())


def check_writable(path: Path) -> None:
    """Refuse a path that cannot become a file. Call this early, to fail before any long work."""
    if os.path.isdir(path):
        raise TableNetError(f"cannot write {path}: it is a folder")
    if not os.path.isdir(path.parent):
        raise TableNetError(f"cannot write {path}: there is no folder {path.parent}")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise TableNetError(f"cannot write {path}: it is read-only")


@contextmanager
def replacing(path: Path, shown: Path | None = None) -> Iterator[Path]:
    """Give a temporary path to write to, which replaces `path` if the block raises no error.

        with replacing(Path("net.so")) as draft:
            library.export(draft)

    The draft has the same suffix, since some writers choose a format by it. If `path` is a symbolic
    link, the file that it points to is replaced, and an existing file keeps its permissions. A
    device or a pipe cannot be replaced, so the finished draft is copied into it. Errors name
    `shown` in place of `path`, if that is given.
    """
    check_writable(path)
    target, stream = Path(os.path.realpath(path)), is_stream(path)
    folder = Path(tempfile.gettempdir()) if stream else target.parent
    draft = folder / f".tablenet-{secrets.token_hex(6)}{path.suffix}"
    with reported(shown or path):
        try:
            yield draft
            with draft.open("r+b") as written:
                if stream:
                    with path.open("wb") as sink:
                        shutil.copyfileobj(written, sink)
                    return
                os.fsync(written.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def write_file(path: Path, content: bytes | str, shown: Path | None = None) -> None:
    """Write bytes, or text as UTF-8, through `replacing`."""
    with replacing(path, shown) as draft:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
