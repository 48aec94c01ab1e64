"""Sorts the statements of a text by kind, and checks that they stand in the right order."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from tablenet_ir.ir import limits
from tablenet_ir.ir.errors import Diagnostic, ProgramError
from tablenet_ir.ir.schema import Origin
from tablenet_ir.ir.text.formats import FORMATS
from tablenet_ir.ir.text.syntax import Block, blocks

# What every file needs, each with the complaint for its absence.
_REQUIRED = {
    "header": "a program starts with lut.module 1 or lut.module 2",
    "func": "expected a function, such as func @main(%x: u8[?, 4]) -> i32[?, 2] {",
    "return": "expected return at the end of the function",
    "end": "expected } to close the function",
}
_SINGLE = (*_REQUIRED, "data")


@dataclass(frozen=True)
class Entry:
    """A well-formed statement. `parts` are the children of its rule in the grammar."""

    block: Block
    origin: Origin
    parts: list[Any]


class Outline:
    """`entries` are by rule. `broken` holds the names whose statements have been reported."""

    def __init__(self, text: str, file: str) -> None:
        self.entries: dict[str, list[Entry]] = defaultdict(list)
        self.comments: dict[str, Origin] = {}
        self.faults: list[Diagnostic] = []
        self.broken: set[str] = set()
        self._order: list[Entry] = []
        self._whole = True  # until a syntax error may have hidden a part
        if "lut.module" not in text and "func" not in text:
            state = "not a .lut program" if text.strip() else "empty"
            raise ProgramError([Diagnostic(f"{file} is {state}; {_REQUIRED['header']}")])
        for block in blocks(text, file):
            self._add(block)
        if self._whole:
            self._check_complete()

    def report(self, block: Block, *faults: Diagnostic) -> None:
        """Record faults, and give up on the statement."""
        self.faults += faults
        self.broken.update(block.defined_names)
        if len(self.faults) >= limits.MAX_FAULTS:
            raise ProgramError(self.faults)

    def _add(self, block: Block) -> None:
        if not block.lines:
            self.comments["closing"] = Origin(above=tuple(block.above))
            return
        parsed = block.parse()
        if isinstance(parsed, Diagnostic):
            self._whole = False
            self.report(block, parsed)
            return
        for node in parsed:
            origin = block.origin(node) if node is parsed[0] else Origin(block.place(node))
            rule, entry = str(node.data), Entry(block, origin, node.children)
            if rule == "header" and entry.parts[1] not in map(str, FORMATS):
                known = " and ".join(map(str, FORMATS))
                message = f"this is format {entry.parts[1]}; this TableNet reads formats {known}"
                raise ProgramError([Diagnostic(message, block.place(entry.parts[1]))])
            if complaint := self._misplaced(rule, entry):
                self._whole = False
                self.report(block, Diagnostic(complaint, origin.at))
                continue
            self.entries[rule].append(entry)
            self._order.append(entry)
            if rule in _SINGLE:
                self.comments[rule] = origin

    def _misplaced(self, rule: str, entry: Entry) -> str:
        seen = self.comments
        if rule in seen:
            return f"a program has only one {entry.parts[0]}"
        if rule == "header" and self._order:
            return _REQUIRED["header"]
        if rule in ("op", "return", "end") and self._whole and "func" not in seen:
            return _REQUIRED["func"]
        if rule in ("op", "return") and "end" in seen:
            return "the function has already been closed"
        return "no op may follow return" if rule == "op" and "return" in seen else ""

    def _check_complete(self) -> None:
        for rule, complaint in _REQUIRED.items():
            if rule not in self.comments:
                nearest = self._order[:1] if rule == "header" else self._order[-1:]
                at = nearest[0].origin.at if nearest else None
                self.faults.append(Diagnostic(complaint, at))
                if rule == "func":
                    return
