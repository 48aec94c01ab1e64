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

# Byte order marks. That of UTF-32 starts with that of UTF-16, so it has to be tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Control characters that do not occur in text, and how far into a file to look for them.
_BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")
_BINARY_SEARCH_LENGTH = 4096
_UTF16_SEARCH_LENGTH = 256  # bytes, which is enough to see the pattern of zeros


@contextmanager
def opened(path: Path) -> Iterator[BufferedReader]:
    """The file, or the standard input for "-", to read as bytes. A failure names the path."""
    source = 0 if path == STANDARD else path
    try:
        with open(source, "rb", closefd=path != STANDARD) as stream:
            yield stream
    except OSError as error:
        raise TableNetError(f"cannot read {path}: {error.strerror or error}") from None


def read_limited(stream: BufferedIOBase, what: str, limit: int) -> bytes:
    """Read the rest of a stream, and refuse more than `limit` bytes. `what` names it in errors.

    A regular file that is too large is refused from its size, before any of it is read.
    """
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
    """Decode a text file, or give None if the bytes are not text.

    UTF-8, UTF-16 and UTF-32 are recognised. Anything else is read as Windows-1252, which older
    spreadsheet programs write. A byte order mark and trailing end-of-file characters are dropped.
    """
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    if _BINARY.search(text, 0, _BINARY_SEARCH_LENGTH):
        return None
    return text.lstrip("\ufeff").rstrip("\x1a\0")


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that goes with each ASCII character.
    even, odd = content[0:_UTF16_SEARCH_LENGTH:2], content[1:_UTF16_SEARCH_LENGTH:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) // 2 and 0 not in others:
            return encoding
    return "utf-8"
