"""Checks a whole module and reports every fault at once."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from tablenet_ir.ir import limits
from tablenet_ir.ir.errors import Diagnostic, ProgramError, RuleError, require
from tablenet_ir.ir.ops import End, Loop, LoopOp
from tablenet_ir.ir.ports import Output
from tablenet_ir.ir.recipes import Function, Rounding
from tablenet_ir.ir.schema import Statement
from tablenet_ir.ir.scope import Scope
from tablenet_ir.ir.state_rules import check_state
from tablenet_ir.support.errors import suggest

if TYPE_CHECKING:
    from tablenet_ir.ir.module import Module


@dataclass
class Lineage:
    """What modules that are made from one another share: the scope of the last one verified."""

    scope: Scope | None = None


class _Prover:
    """Defines statements in a new scope, and takes from an earlier one the proofs that still hold.

    A pass changes few statements, but each of its results is verified. A proof still holds if the
    statement is the very same object, and every name that it uses means what it did.
    """

    def __init__(self, earlier: Scope | None) -> None:
        self.scope, self._earlier = Scope(), earlier or Scope()
        self._unchanged: set[str] = set()

    def define(self, statement: Statement) -> None:
        name, scope, earlier = statement.name, self.scope, self._earlier
        # A proof in a loop also rests on which values are inside it, so it is always made anew.
        in_loop = isinstance(statement, LoopOp) or not scope.loops.keys().isdisjoint(statement.uses)
        if in_loop or earlier.statements.get(name) is not statement or name in scope.statements:
            scope.define(statement)
        elif self._unchanged.issuperset(statement.uses):
            scope.adopt(name, earlier)
            self._unchanged.add(name)
        else:
            scope.define(statement)
            if self._has_same_range(statement):
                self._unchanged.add(name)

    def _has_same_range(self, statement: Statement) -> bool:
        """Whether a change stops here. An op's users may also look at the tables that it names."""
        values = self.scope.values
        return (
            statement.name in values
            and all(name in values or name in self._unchanged for name in statement.uses)
            and values[statement.name].equals(self._earlier.values[statement.name])
        )


def verify(module: Module, broken: Iterable[str] = (), earlier: Scope | None = None) -> Scope:
    """The facts about a module, or a `ProgramError`.

    A statement that uses a faulty one is passed over, so that a fault is reported once. `broken`
    names statements that the parser has already reported and left out. `earlier` is the scope of a
    similar module, which saves time and never changes the result.
    """
    _check_computed_entries(module)
    prover = _Prover(earlier)
    scope, faulty = prover.scope, set(broken)
    faults: list[Diagnostic] = []
    for statement in (*module.consts, *module.tables, *module.inputs, *module.ops):
        if len(faults) >= limits.MAX_FAULTS:
            raise ProgramError(faults)
        if faulty.intersection(statement.uses):
            faulty.add(statement.name)
            continue
        try:
            prover.define(statement)
        except RuleError as error:
            faults.append(_placed(error, statement))
            if statement.name not in scope.statements:
                faulty.add(statement.name)
    for loop in () if faults or faulty else module.ops:
        if isinstance(loop, Loop) and loop.name not in scope.ends:
            faults.append(_placed(RuleError(f"{loop.name} has no loop.end"), loop))
    labels: set[str] = set()
    for output in module.outputs:
        if len(faults) >= limits.MAX_FAULTS:
            break
        try:
            if output.name not in faulty:
                _check_output(scope, output, labels)
                if output.state and not faulty:
                    check_state(module, scope, output)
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
    is_mark = isinstance(scope.statements[output.name], Loop | End)
    require(not is_mark, f"{output.name} marks a loop, and holds no data")
    require(
        output.name not in scope.loops,
        f"{output.name} is inside a loop; take it out with loop.last or loop.stack",
    )
    require(output.label not in labels, f"two outputs are called {output.label!r}")
    labels.add(output.label)
    output.check(scope.values[output.name])


def _placed(error: RuleError, statement: Statement) -> Diagnostic:
    at = statement.origin.fields.get(error.field, statement.origin.at)
    return Diagnostic(str(error) if at else f"{statement.name}: {error}", at)
