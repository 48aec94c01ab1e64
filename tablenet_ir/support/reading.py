"""Opens the files that users name, with a bound on their size, and decodes their text."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BufferedIOBase, BufferedReader
from pathlib import Path

from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.sizes import format_size

STANDARD = Path("-")  # the standard input or output

_MARKS = {  # UTF-32's mark starts with that of UTF-16, so it comes first.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")


@contextmanager
def opened(path: Path) -> Iterator[BufferedReader]:
    source = 0 if path == STANDARD else path
    try:
        with open(source, "rb", closefd=path != STANDARD) as stream:
            yield stream
    except OSError as error:
        raise TableNetError(f"cannot read {path}: {error.strerror or error}") from None


def read_limited(stream: BufferedIOBase, what: str, limit: int) -> bytes:
    """The rest of a stream. A file past the limit is refused unread."""
    with suppress(OSError):  # not every stream is a file
        if (size := os.fstat(stream.fileno()).st_size) > limit:
            raise TableNetError(
                f"{what} takes {format_size(size)}, past the limit of {format_size(limit)}"
            )
    content = stream.read(limit + 1)
    if len(content) > limit:
        raise TableNetError(f"{what} is past the limit of {format_size(limit)}")
    return content


def decode(content: bytes) -> str | None:
    """Text in Unicode as any editor saves it, else in Windows-1252. None if it is not text."""
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    return None if _BINARY.search(text, 0, 4096) else text.lstrip("\ufeff").rstrip("\x1a\0")


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that goes with each ASCII character.
    even, odd = content[0:256:2], content[1:256:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) // 2 and 0 not in others:
            return encoding
    return "utf-8"
