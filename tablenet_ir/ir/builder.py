"""Builds a module statement by statement, checking each as it comes."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

import numpy as np

from tablenet_ir.ir.constants import Const
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.ops import Op
from tablenet_ir.ir.ports import Input, Output
from tablenet_ir.ir.recipes import Recipe
from tablenet_ir.ir.schema import Statement
from tablenet_ir.ir.scope import Scope
from tablenet_ir.support.arrays import Array, compact
from tablenet_ir.support.names import Names


class Builder:
    """`reserved` names are kept free for statements that are added later."""

    def __init__(self, reserved: Iterable[str] = ()) -> None:
        self.scope = Scope()
        self._names = Names(reserved, separator="_")

    def fresh(self, hint: str) -> str:
        """An unused plain name like `hint`, which starts with its sigil."""
        stem = hint[0] + (re.sub(r"[^A-Za-z0-9_.]+", "_", hint[1:]).strip("_.")[-60:] or "v")
        return self._names.fresh(stem)

    def add(self, statement: Statement) -> str:
        self.scope.define(statement)
        self._names.reserve(statement.name)
        return statement.name

    def const(self, hint: str, data: Array) -> str:
        return self.add(Const.of(self.fresh(hint), np.asarray(data)))

    def numbers(self, hint: str, data: Array | float) -> str | int | float:
        """A number where all are equal, else a constant without the axes that only repeat."""
        data = compact(np.asarray(data))
        if data.ndim:
            return self.const(hint, data)
        # The shortest decimal that gives the same float32 keeps the text readable.
        return float(str(data[()])) if data.dtype.kind == "f" else int(data)

    def finish(self, outputs: Sequence[Output]) -> Module:
        """The module, without what the outputs do not need."""
        statements = self.scope.statements.values()
        return Module(
            tuple(self.scope.consts.values()),
            tuple(s for s in statements if isinstance(s, Recipe)),
            tuple(s for s in statements if isinstance(s, Input)),
            tuple(s for s in statements if isinstance(s, Op)),
            tuple(outputs),
        ).pruned()
