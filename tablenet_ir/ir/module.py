"""A program: constants, tables and one function."""

from __future__ import annotations

import os
from collections import Counter
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

from tablenet_ir.ir.constants import Const
from tablenet_ir.ir.header import Header
from tablenet_ir.ir.ops import Op
from tablenet_ir.ir.ports import Input, Output
from tablenet_ir.ir.recipes import Recipe
from tablenet_ir.ir.scope import Scope
from tablenet_ir.ir.text.layout import Layout
from tablenet_ir.ir.verifier import Lineage, verify


@dataclass(frozen=True, repr=False)
class Module:
    """A lookup-table program. It never changes; passes return new modules."""

    consts: tuple[Const, ...]
    tables: tuple[Recipe, ...]
    inputs: tuple[Input, ...]
    ops: tuple[Op, ...]
    outputs: tuple[Output, ...]
    layout: Layout = field(default_factory=Layout, compare=False)
    header: Header = field(default_factory=Header)
    lineage: Lineage = field(default_factory=Lineage, compare=False)

    @property
    def target(self) -> str:
        """The name of the target that this was compiled for, or "" if it names none."""
        return self.header.target

    @cached_property
    def scope(self) -> Scope:
        """Shapes, ranges and tables. Reading it verifies the module."""
        scope = self.lineage.scope = verify(self, earlier=self.lineage.scope)
        return scope

    @cached_property
    def use_counts(self) -> Counter[str]:
        """How often ops and outputs use each name."""
        return Counter([*(n for op in self.ops for n in op.uses), *(o.name for o in self.outputs)])

    @cached_property
    def only_users(self) -> dict[str, Op]:
        """The op that uses a name, where nothing else does."""
        return {name: op for op in self.ops for name in op.uses if self.use_counts[name] == 1}

    def pruned(self) -> Module:
        """The module without what no output depends on."""
        needed = {output.name for output in self.outputs}
        for statement in reversed((*self.tables, *self.ops)):
            if statement.name in needed:
                needed.update(statement.uses)
        if all(statement.name in needed for statement in (*self.consts, *self.tables, *self.ops)):
            return self  # which need not be verified again
        return replace(
            self,
            consts=tuple(const for const in self.consts if const.name in needed),
            tables=tuple(table for table in self.tables if table.name in needed),
            ops=tuple(op for op in self.ops if op.name in needed),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the text to `path`, and large constants to a side file beside it.

        Both are written whole or not at all, even if another process saves to the same path.
        """
        from tablenet_ir.ir.text.storage import save

        save(self, path)

    def __str__(self) -> str:
        """The text with every constant in it, which `parse` reads back."""
        from tablenet_ir.ir.text.printer import self_contained

        return self_contained(self)

    def __repr__(self) -> str:
        inputs, outputs = (", ".join(p.type for p in side) for side in (self.inputs, self.outputs))
        return f"<Module ({inputs}) -> ({outputs}), {len(self.ops)} ops>"

    def _repr_html_(self) -> str:
        """The layers as a table, which notebooks show."""
        from tablenet_ir.ir.summary import as_html

        return as_html(self)

    def __getstate__(self) -> dict[str, object]:
        """A pickle holds the program, and none of what was derived from it."""
        return {f.name: getattr(self, f.name) for f in fields(self)} | {"lineage": Lineage()}
