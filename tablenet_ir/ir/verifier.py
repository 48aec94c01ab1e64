"""Checks a whole module and reports every fault at once."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from tablenet_ir.ir import limits
from tablenet_ir.ir.errors import Diagnostic, ProgramError, RuleError, require
from tablenet_ir.ir.ports import Output
from tablenet_ir.ir.recipes import Function, Rounding
from tablenet_ir.ir.schema import Statement
from tablenet_ir.ir.scope import Scope
from tablenet_ir.support.errors import suggest

if TYPE_CHECKING:
    from tablenet_ir.ir.module import Module


def verify(module: Module, broken: Iterable[str] = ()) -> Scope:
    """The facts about a module, or a `ProgramError`.

    A statement that uses a faulty one is passed over, so that a fault is reported once. `broken`
    names statements that the parser has already reported and left out.
    """
    _check_computed_entries(module)
    scope, faulty = Scope(), set(broken)
    faults: list[Diagnostic] = []
    for statement in (*module.consts, *module.tables, *module.inputs, *module.ops):
        if len(faults) >= limits.MAX_FAULTS:
            raise ProgramError(faults)
        if faulty.intersection(statement.uses):
            faulty.add(statement.name)
            continue
        try:
            scope.define(statement)
        except RuleError as error:
            faults.append(_placed(error, statement))
            if statement.name not in scope.statements:
                faulty.add(statement.name)
    labels: set[str] = set()
    for output in module.outputs:
        if len(faults) >= limits.MAX_FAULTS:
            break
        try:
            if output.name not in faulty:
                _check_output(scope, output, labels)
        except RuleError as error:
            faults.append(_placed(error, output))
    if not faulty and not (module.inputs and module.outputs):
        faults.append(Diagnostic("a function needs at least one input and one output"))
    if faults:
        raise ProgramError(faults)
    return scope


def _check_computed_entries(module: Module) -> None:
    """Checking computes these tables, which take a line of text each, so bound them first."""
    total = 0
    for table in module.tables:
        if isinstance(table, Function | Rounding):
            entries = table.size * (table.period if isinstance(table, Rounding) else 1)
            total += entries if 0 < entries <= limits.MAX_MAP_ENTRIES else 0
        if total > limits.MAX_COMPUTED_ENTRIES:
            limit = f"the limit of {limits.MAX_COMPUTED_ENTRIES:,} entries"
            error = RuleError(f"together, function and rounding tables pass {limit}", "size")
            raise ProgramError([_placed(error, table)])


def _check_output(scope: Scope, output: Output, labels: set[str]) -> None:
    if output.name not in scope.values:
        raise RuleError(f"{output.name} is not defined{suggest(output.name, scope.values)}")
    require(output.label not in labels, f"two outputs are called {output.label!r}")
    labels.add(output.label)
    output.check(scope.values[output.name])


def _placed(error: RuleError, statement: Statement) -> Diagnostic:
    at = statement.origin.fields.get(error.field, statement.origin.at)
    return Diagnostic(str(error) if at else f"{statement.name}: {error}", at)
