"""Names each generated function after what it computes, and says so in a comment.

A step of the translation only knows the value that it stores. What it computes is found here, by
following that value back through the IR to the values that earlier steps stored.
"""

from __future__ import annotations

import re
import textwrap
from collections.abc import Collection
from dataclasses import replace

from tablenet_ir.backends.c.code.syntax import inert
from tablenet_ir.backends.c.code.unit import Function, Unit
from tablenet_ir.ir import ops
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.sums import find_sums

_LONGEST_STEM = 32  # characters of a layer's name that go into a function's name
_COMMENT_WIDTH = 94

# A step whose title ends in one of these prepares a value's memory and does not compute the value.
_PREPARATIONS = {
    "border": ("pad", "Fills one side of the padding around {}."),
    "carry": ("carry", "Hands {} on to the next turn."),
    "item": ("fetch", "Copies this turn's part of a sequence to {}."),
    "line": ("fetch", "Copies the next line of {}."),
    "scroll": (
        "scroll",
        "Moves the lines of {} that are kept up by one, to make room for the next.",
    ),
    "state": ("keep", "Copies {} into the state, for the next call."),
    "zeros": ("clear", "Sets the sums of {} to zero."),
}
_GIVEN = (ops.Quantize, ops.LoopOp)  # their results are in memory before any step reads them
_PHRASES = {"shl": "shift left", "shr": "shift right", "sub": "subtract"}


def step_functions(module: Module, unit: Unit) -> dict[str, Function]:
    """The function of every step, with its final name and comment, by its name in the unit."""
    titles = {function.name: function for function in unit.functions}
    steps = [titles[name] for name, _ in unit.steps]
    describer = _Describer(module, {step.comment for step in steps})
    named: dict[str, Function] = {}
    taken: set[str] = set()
    for step in steps:
        verb, subject, sentence = describer.describe(step.comment)
        stem = re.sub(r"[^A-Za-z0-9]+", "_", subject)[-_LONGEST_STEM:].strip("_")
        name = first = f"{unit.prefix}_{verb}_{stem or 'value'}"
        number = 1
        while name in taken:
            number += 1
            name = f"{first}_{number}"
        taken.add(name)
        comment = "\n * ".join(textwrap.wrap(sentence, _COMMENT_WIDTH, break_long_words=False))
        named[step.name] = replace(step, name=name, comment=comment)
    return named


class _Describer:
    """Describes steps by their titles. A title is the inert name of the value that is stored."""

    def __init__(self, module: Module, titles: Collection[str]) -> None:
        self.scope, self.sums = module.scope, find_sums(module)
        self.ops = {op.name: op for op in module.ops}
        self.values = {inert(name): name for name in self.scope.values}
        self.stored = {name for name in self.scope.values if inert(name) in titles}

    def describe(self, title: str) -> tuple[str, str, str]:
        """A verb and a subject for the function's name, and a sentence for its comment."""
        if title not in self.values:
            value, _, role = title.rpartition(": ")
            verb, sentence = _PREPARATIONS.get(role, ("prepare", f"Prepares {title}."))
            return verb, value or title, sentence.format(value)
        name = self.values[title]
        chain, sources = self._chain(name)
        info = self.scope.values[name]
        result = f"{title} ({info.scalar}{list(info.shape)})"
        if not chain:
            return "copy", name, f"Copies {result}."
        work = ", ".join(dict.fromkeys(map(self._phrase, chain)))
        origin = f" from {' and '.join(map(inert, sources))}" if sources else ""
        sentence = f"Computes {result}{origin}: {work}."
        tables = [table for op in chain for table in self._tables(op)]
        return ("layer", tables[0], sentence) if tables else ("compute", name, sentence)

    def _chain(self, name: str) -> tuple[list[ops.Op], list[str]]:
        """The ops that the step storing `name` runs, in order, and the values that it reads."""
        inside: set[str] = set()
        sources: dict[str, None] = {}
        waiting = [name]
        while waiting:
            value = waiting.pop()
            op = self.ops.get(value)
            if op is None or isinstance(op, _GIVEN) or self._is_read(value, name):
                sources[value] = None
            elif value not in inside:
                inside.add(value)
                uses = [self.sums[value].x] if value in self.sums else op.uses
                waiting.extend(use for use in uses if use in self.scope.values)
        return [op for op in self.ops.values() if op.name in inside], list(sources)

    def _is_read(self, value: str, result: str) -> bool:
        return value != result and value in self.stored

    def _tables(self, op: ops.Op) -> tuple[str, ...]:
        if op.name in self.sums:
            return tuple(self.sums[op.name].tables)
        return (op.table,) if isinstance(op, ops.Gather | ops.Map) else ()

    def _phrase(self, op: ops.Op) -> str:
        if tables := self._tables(op):
            verb = "look up in" if isinstance(op, ops.Map) else "sum rows of"
            return f"{verb} {' and '.join(map(inert, tables))}"
        if isinstance(op, ops.Window | ops.PoolMax | ops.PoolSum):
            size = "x".join(map(str, op.kernel))
            kinds = {ops.Window: "take", ops.PoolMax: "take the maximum of", ops.PoolSum: "sum"}
            return f"{kinds[type(op)]} windows of {size}"
        return _PHRASES.get(op.mnemonic, op.mnemonic)
