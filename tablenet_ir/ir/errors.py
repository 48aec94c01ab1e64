"""Faults in a program, and their places in its text."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from tablenet_ir.support.errors import TableNetError


@dataclass(frozen=True)
class Location:
    """A place in a text file. Lines and columns count from 1."""

    file: str
    line: int
    column: int
    text: str = ""  # the whole source line


@dataclass(frozen=True)
class Diagnostic:
    """One fault in a program."""

    message: str
    at: Location | None = None

    def __str__(self) -> str:
        if self.at is None:
            return self.message
        at = self.at
        start = max(0, at.column - 81)
        excerpt = "".join(c if c.isprintable() else " " for c in at.text[start : start + 160])
        caret = " " * (at.column - 1 - start) + "^"
        return f"{at.file}:{at.line}:{at.column}: {self.message}\n  {excerpt}\n  {caret}"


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
