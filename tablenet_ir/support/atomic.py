"""Writes files so that a failure leaves the old one in place.

The new content goes to a draft in the same folder, which is then renamed over the old file. A
rename is atomic, so a reader sees either the whole old file or the whole new one.
"""

from __future__ import annotations

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.locking import folder_lock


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


def check_writable(path: Path, shown: Path | None = None) -> None:
    """Refuse a path that cannot become a file. Call this early, to fail before any long work.

    Errors name `shown` in place of `path`, if that is given.
    """
    name = shown or path
    if os.path.isdir(path):
        raise TableNetError(f"cannot write {name}: it is a folder")
    if not os.path.isdir(path.parent):
        raise TableNetError(f"cannot write {name}: there is no folder {path.parent}")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise TableNetError(f"cannot write {name}: it is read-only")
    if not is_stream(path):
        with reported(name):
            with suppress(FileNotFoundError):
                path.stat()  # fails for a name that is too long, and for links that form a loop
            _try_folder(Path(os.path.realpath(path)).parent)


def check_folder(folder: Path) -> None:
    """Refuse, before any long work, a path that cannot become a folder to write files in."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not os.path.isdir(nearest):
        raise TableNetError(f"cannot write {folder}: {nearest} is not a folder")
    with reported(folder):
        _try_folder(nearest)


def _try_folder(folder: Path) -> None:
    """Permissions do not show every reason for a refusal, so make a file and discard it."""
    tempfile.TemporaryFile(dir=folder).close()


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
    check_writable(path, shown)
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


def write_files(folder: Path, files: Mapping[Path, str]) -> None:
    """Write text files that belong together, in or below `folder`, which is made if need be.

    None is replaced until all are written. Processes take turns, so the last one's files stay.
    """
    for parent in dict.fromkeys([folder, *(path.parent for path in files)]):
        with reported(parent):
            parent.mkdir(parents=True, exist_ok=True)
    with folder_lock(folder, writing=True), ExitStack() as drafts:
        for path, text in files.items():
            drafts.enter_context(replacing(path)).write_bytes(text.encode())
