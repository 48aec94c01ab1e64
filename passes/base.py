"""What a pass is, and how it rewrites a module."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from tablenet_ir.ir import ops
from tablenet_ir.ir.builder import Builder
from tablenet_ir.ir.constants import Const
from tablenet_ir.ir.errors import ProgramError, RuleError
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.recipes import Recipe
from tablenet_ir.ir.schema import Statement
from tablenet_ir.ir.sums import TableSum, find_sums
from tablenet_ir.ir.tables import LinearTable
from tablenet_ir.support.arrays import Array

# Runs a module on sample data, and gives rows of the last axis of each named value.
Observer = Callable[[Module, Sequence[str]], Mapping[str, Array]]


@dataclass(frozen=True)
class Pass:
    """A rewrite whose fields are its options. Its docstring says whether results change."""

    name: ClassVar[str]

    def apply(self, module: Module, observe: Observer | None = None) -> Module:
        raise NotImplementedError


@dataclass
class Edit:
    """A change that stands or falls as a whole.

    `replaced` gives the statements that take a name's place, in order; none removes it.
    """

    replaced: dict[str, list[Statement]] = field(default_factory=dict)
    consts: list[tuple[Const, str]] = field(default_factory=list)

    def put(self, statement: Statement) -> None:
        self.replaced[statement.name] = [statement]

    def const(self, names: Builder, hint: str, data: Array) -> str:
        """A new constant, which takes the name `hint` if the edits leave that free."""
        self.consts.append((Const.of(names.fresh(hint), data), hint))
        return self.consts[-1][0].name


def namer(module: Module) -> Builder:
    """A source of names that the module does not use."""
    return Builder(module.scope.statements)


def edited(module: Module, edits: Sequence[Edit]) -> Module:
    """The module after the edits, not yet verified. Constants stand in order of first use."""
    replaced = {name: new for edit in edits for name, new in edit.replaced.items()}
    added = [pair for edit in edits for pair in edit.consts]
    statements = [s for old in (*module.tables, *module.ops) for s in replaced.get(old.name, [old])]
    module = replace(
        module,
        consts=(*module.consts, *(const for const, _ in added)),
        tables=tuple(s for s in statements if isinstance(s, Recipe)),
        ops=tuple(s for s in statements if isinstance(s, ops.Op)),
    ).pruned()
    consts = {const.name: const for const in module.consts}
    tables = {table.name: table for table in module.tables}
    heirs = {hint: const.name for const, hint in added if const.name in consts}
    renames = {
        name: hint for hint, name in heirs.items() if hint not in consts and hint not in tables
    }

    def rename(name: str) -> str:
        return renames.get(name, name)

    uses = (
        n for op in module.ops for u in op.uses for n in (tables[u].uses if u in tables else (u,))
    )
    ordered = [consts[name] for name in dict.fromkeys(uses) if name in consts]
    return replace(
        module,
        consts=tuple(replace(c, name=renames[c.name]) if c.name in renames else c for c in ordered),
        tables=tuple(table.renamed(rename) for table in module.tables),
        ops=tuple(op.renamed(rename) for op in module.ops),
    )


def edited_where_valid(module: Module, edits: Sequence[Edit]) -> Module:
    """The module after those edits that leave every range provable."""

    def accept(kept: list[Edit], trial: Sequence[Edit]) -> tuple[list[Edit], Module | None]:
        result = edited(module, [*kept, *trial])
        try:
            _ = result.scope
        except (ProgramError, RuleError):
            if len(trial) <= 1:
                return kept, None
            kept, first = accept(kept, trial[: len(trial) // 2])
            kept, second = accept(kept, trial[len(trial) // 2 :])
            return kept, second or first
        return [*kept, *trial], result

    return (accept([], edits)[1] or module) if edits else module


def layers(module: Module) -> list[tuple[LinearTable, list[TableSum]]]:
    """Each `linear` table with its sums, if they use no other table and nothing else uses it."""
    found: dict[str, list[TableSum]] = {}
    for total in find_sums(module).values():
        if len(total.tables) == 1:
            found.setdefault(total.tables[0], []).append(total)
    return [
        (table, sums)
        for name, sums in found.items()
        if isinstance(table := module.scope.sum_table(name), LinearTable)
        and module.use_counts[name] == 2 * sum(len(total.terms) for total in sums)
    ]


def add_constant(edit: Edit, module: Module, names: Builder, total: TableSum, by: Array) -> None:
    """Add one number per output to a sum; `fold-biases` can then absorb it."""
    if np.any(by):
        root = module.scope.statements[total.name]
        inner = replace(root, name=names.fresh(f"{total.name}.raw"))
        addend = edit.const(names, f"@{total.name[1:]}.b", by)
        edit.replaced[total.name] = [inner, ops.Add(total.name, inner.name, addend)]
