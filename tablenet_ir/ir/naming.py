"""Finds what a name that a user gives stands for in a program."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from tablenet_ir.ir.module import Module
from tablenet_ir.ir.ports import Output
from tablenet_ir.ir.types import Scalar
from tablenet_ir.support.errors import TableNetError, suggest


def resolve(name: str, sigil: str, known: Collection[str], what: str) -> str:
    """A name in `known`, which users may write without its sigil."""
    full = name if name in known else sigil + name.removeprefix(sigil)
    if full not in known:
        some = f"; it has {', '.join(known) or 'none'}" if len(known) <= 12 else ""
        raise TableNetError(f"the program has no {what} {full}{suggest(full, known) or some}")
    return full


def returning(module: Module, name: str) -> Module:
    """The part of a module that computes one output or value, as its only result besides states."""
    output = next((port for port in module.outputs if port.label == name), None)
    if output is None:
        name = resolve(name, "%", module.scope.values, "value")
        info = module.scope.values[name]
        output = Output(name, Scalar("f" if info.is_float else "i", 32), info.shape)
    states = [
        replace(port, title=f"{output.label} state {n}")
        for n, port in enumerate(module.outputs)
        if port.state
    ]
    return replace(module, outputs=(replace(output, state=""), *states)).pruned()
