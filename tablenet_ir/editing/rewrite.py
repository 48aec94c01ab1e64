"""Collects the statements that an edit adds, changes and removes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tablenet_ir.ir import ops
from tablenet_ir.ir.builder import Builder
from tablenet_ir.ir.module import Module
from tablenet_ir.passes.base import Edit, edited
from tablenet_ir.support.arrays import Array, compact


class _Names(Builder):
    """Remembers the name that each new value asked for, which is often that of an old one."""

    def __init__(self, module: Module) -> None:
        super().__init__(module.scope.statements)
        self.wishes: dict[str, str] = {}

    def fresh(self, hint: str) -> str:
        name = super().fresh(hint)
        self.wishes[hint] = name
        return name


class Rewrite:
    """An `Edit` of `module` in the making, with a source of new names."""

    def __init__(self, module: Module) -> None:
        self.module, self.scope = module, module.scope
        self.edit, self.names = Edit(), _Names(module)

    def numbers(self, hint: str, data: Array) -> str | int | float:
        """A number where all of `data` are equal, and otherwise a new constant."""
        data = compact(np.asarray(data))
        if data.ndim:
            return self.edit.const(self.names, hint, data)
        return float(str(data[()])) if data.dtype.kind == "f" else int(data)

    def shifts(self, x: str, right: Array, stem: str) -> list[ops.Op]:
        """The ops that shift `x` right by `right`, or left where that is negative."""
        found: list[ops.Op] = []
        for kind, tag, amount in ((ops.Shr, "down", right), (ops.Shl, "up", -right)):
            if (amount > 0).any():
                held = self.numbers(f"@{stem}.shift", np.maximum(amount, 0))
                found.append(kind(self.names.fresh(f"%{stem}.{tag}"), x, held))
                x = found[-1].name
        return found

    def finished(self) -> Module:
        """The edited module, in which a new value has the name of the one that it replaces."""
        module = edited(self.module, [self.edit])
        freed = self.scope.values.keys() - {s.name for s in (*module.inputs, *module.ops)}
        heirs = {name: wish for wish, name in self.names.wishes.items() if wish in freed}

        def rename(name: str) -> str:
            return heirs.get(name, name)

        renamed = (replace(op.renamed(rename), name=rename(op.name)) for op in module.ops)
        return replace(module, ops=tuple(renamed))


def half_step(right: Array) -> Array:
    """What to add before a shift right so that it rounds to the nearest number."""
    return np.asarray(np.where(right > 0, np.exp2(right - 1.0), 0), np.int64)
