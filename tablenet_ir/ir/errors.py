"""Faults in a program, and their places in its text."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.text_width import USUAL_COLUMNS, width

_INDENT, _CUT = "  ", "..."


@dataclass(frozen=True)
class Location:
    """A place in a text file. Lines and columns count from 1."""

    file: str
    line: int
    column: int
    text: str = ""  # the whole source line

    @property
    def excerpt(self) -> str:
        """As much of the line as fits 80 columns, and under it a caret at the place."""
        at, room = self.column - 1, USUAL_COLUMNS - len(_INDENT)
        before = _printable(self.text[max(at - room - 1, 0) : at]).ljust(min(at, room + 1))
        after = _printable(self.text[at : at + room + 1]) or " "
        if width(before + after) > room:
            before = _cut(before[::-1], max(room // 2, room - width(after)))[::-1]
            after = _cut(after, room - width(before))
        return f"{_INDENT}{before}{after}".rstrip() + f"\n{_INDENT}{' ' * width(before)}^"


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def _cut(text: str, room: int) -> str:
    """The start of the text that fits the room, with a mark where more follows."""
    if width(text) <= room:
        return text
    while width(text) > room - len(_CUT):
        text = text[:-1]
    return text + _CUT


@dataclass(frozen=True)
class Diagnostic:
    """One fault in a program."""

    message: str
    at: Location | None = None

    def __str__(self) -> str:
        return f"{self.heading}\n{self.at.excerpt}" if self.at else self.heading

    @property
    def heading(self) -> str:
        """The place and the message."""
        at = self.at
        return f"{at.file}:{at.line}:{at.column}: {self.message}" if at else self.message


class ProgramError(TableNetError):
    """Every fault that was found in a program, in the order of its text."""

    def __init__(self, diagnostics: Sequence[Diagnostic]) -> None:
        ordered = sorted(diagnostics, key=lambda d: (d.at.line, d.at.column) if d.at else (0, 0))
        super().__init__(ordered)
        self.diagnostics = tuple(ordered)

    def __str__(self) -> str:
        return "\n".join(map(str, self.diagnostics))


class RuleError(TableNetError):
    """A broken rule of the IR, before the verifier gives it a place.

    `field` names the operand or attribute at fault, where there is one.
    """

    def __init__(self, message: str, field: str = "") -> None:
        super().__init__(message)
        self.field = field


def require(condition: object, message: str, field: str = "") -> None:
    """Raise a `RuleError` unless the condition holds."""
    if not condition:
        raise RuleError(message, field)
