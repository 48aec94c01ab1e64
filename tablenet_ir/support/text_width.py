"""Measures text as a terminal shows it, and breaks it into lines."""

from __future__ import annotations

import os
import re
import unicodedata

USUAL_COLUMNS = 80
_FEWEST_COLUMNS = 40
_CONTINUATION = "  "

# What a line is not broken within: a command in backquotes, a flag with its value, a figure with
# its unit, or a word.
_PIECE = re.compile(
    r" *(\S*`[^`]+`\S*|--[a-z-]*[a-z] \S+|\S*[0-9] (?:± \S+ )?(?:dB|[KMG]iB)\S*|\S+)"
)


def columns() -> int:
    """How wide messages and summaries may be: 80 columns, unless COLUMNS says otherwise."""
    given = os.environ.get("COLUMNS", "")
    return max(int(given), _FEWEST_COLUMNS) if re.fullmatch("[0-9]{1,9}", given) else USUAL_COLUMNS


def width(text: str) -> int:
    """The columns that printable text takes: two for a Chinese character, none for an accent."""
    return len(text) if text.isascii() else sum(map(_character_width, text))


def _character_width(character: str) -> int:
    if unicodedata.category(character) in ("Mn", "Me"):
        return 0
    return 2 if unicodedata.east_asian_width(character) in "WF" else 1


def wrapped(text: str, most: int) -> str:
    """The text in lines of at most so many columns. Each continued line is indented a little.

    A word that is too long by itself, such as a path, stays whole so that it can be copied.
    """
    return "\n".join(line for given in text.split("\n") for line in _broken(given, most))


def _broken(text: str, most: int) -> list[str]:
    if width(text) <= most:
        return [text]
    indent = " " * (len(text) - len(text.lstrip(" "))) + _CONTINUATION
    lines = [""]
    for match in _PIECE.finditer(text):
        fits = width(indent + match[1]) <= most
        for piece in [match[0]] if fits else re.findall(r" *\S+", match[0]):
            if lines[-1] and width(lines[-1] + piece) > most:
                lines.append(indent + piece.lstrip(" "))
            else:
                lines[-1] += piece
    return lines
