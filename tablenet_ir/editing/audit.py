"""Finds the hand edits that leave a program valid but wrong, and says how to make them properly."""

from __future__ import annotations

import shlex
import warnings

from tablenet_ir.ir import ops
from tablenet_ir.ir.coverage import Misreading, misreadings
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.notes import Disagreement, disagreements, is_mark
from tablenet_ir.ir.ports import Output
from tablenet_ir.ir.schema import Statement
from tablenet_ir.ir.tables import LinearTable
from tablenet_ir.support.errors import TableNetWarning

_MOST_WARNINGS = 10

_WHAT_CHANGED = {
    "gain": "the scales and shifts before {name} make it {ratio} times what its note `gain` says",
    "bias": "the constants added before {name} are {ratio} times what its note `bias` says",
    "span": "the range of {name} is {ratio} times as wide as its note `span` says",
}


def warn_about_edits(module: Module) -> int:
    """Warn about each sign of a wrong edit, and give their number."""
    found = [_misreading_text(misreading) for misreading in misreadings(module)]
    found += disagreement_texts(module)
    for text in found[:_MOST_WARNINGS]:
        warnings.warn(text, TableNetWarning, stacklevel=3)
    return len(found)


def disagreement_texts(module: Module) -> list[str]:
    """One message for each statement whose notes the program no longer agrees with."""
    first: dict[str, Disagreement] = {}
    for disagreement in disagreements(module):
        first.setdefault(disagreement.statement.name, disagreement)
    return [_disagreement_text(module, disagreement) for disagreement in first.values()]


def _misreading_text(misreading: Misreading) -> str:
    table = misreading.table
    return (
        f"{_place(table.recipe)}the lookups in {table.name} {misreading.fault}, so results are "
        "wrong. A table's planes must match its lookups and its input. This writes the lookups "
        f"anew:\n  {_command(table, f'--planes {table.partition.planes}')}"
    )


def _disagreement_text(module: Module, found: Disagreement) -> str:
    statement = found.statement
    name = f"the output {statement.label!r}" if isinstance(statement, Output) else statement.name
    change = _WHAT_CHANGED[found.note].format(name=name, ratio=f"{found.ratio:.4g}")
    text = (
        f"{_place(statement)}{change}, so results are no longer the model's. If you mean that, "
        "delete the note. Otherwise undo the edit."
    )
    if found.note == "span" and (table := _reader(module, statement.name)):
        bits = module.scope.values[statement.name].scalar.bits
        flag = f"--bits {min(bits, table.partition.planes) if table.partition.codebook else bits}"
        return f"{text} Then this changes the bits properly:\n  {_command(table, flag)}"
    if table := _writer(module, statement) or _reader(module, statement.name):
        flag = f"--entry {table.entry}"
        return f"{text} Then this fits a table to its entry type:\n  {_command(table, flag)}"
    return text


def _writer(module: Module, statement: Statement) -> LinearTable | None:
    """The last layer that leads to a statement, with no mark between them."""
    feeding = {statement.name}
    for op in reversed(module.ops):
        if op.name in feeding and (op.name == statement.name or not is_mark(op)):
            if table := _layer_of(module, op):
                return table
            feeding.update(op.uses)
    return None


def _reader(module: Module, name: str) -> LinearTable | None:
    """The first layer that a value leads to."""
    fed = {name}
    for op in module.ops:
        if fed.intersection(op.uses):
            if table := _layer_of(module, op):
                return table
            fed.add(op.name)
    return None


def _layer_of(module: Module, op: ops.Op) -> LinearTable | None:
    table = module.scope.tables[op.table] if isinstance(op, ops.Gather) else None
    return table if isinstance(table, LinearTable) else None


def _place(statement: Statement) -> str:
    at = statement.origin.at
    return f"{at.file}:{at.line}: " if at else ""


def _command(table: LinearTable, flags: str) -> str:
    at = table.recipe.origin.at
    file = at.file if at and not at.file.startswith("<") else "M.lut"
    return f"tablenet edit {shlex.quote(file)} {shlex.quote(table.name)} {flags}"
