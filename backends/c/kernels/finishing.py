"""The last part of every kernel: a layer's sums become outputs and are stored."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from tablenet_ir.backends.c.code.formula import Formula, put
from tablenet_ir.backends.c.code.memory import View
from tablenet_ir.backends.c.code.syntax import INT32, word
from tablenet_ir.backends.c.code.unit import Unit
from tablenet_ir.backends.c.code.writer import Code, Cursor
from tablenet_ir.support.arrays import Array

_PLAIN_OPERANDS = ("start", "shift", "low", "high")  # read by value, never through their address


class Finisher:
    """Adds `start` to a sum, applies the stages of the layer's formula and stores the result.

    `cursors` are the output and then the operands. The kernel moves them through its own loops and
    hands them back to `put`. `arrange` turns a view of the formula's shape into the order of those
    loops; `y` is in that order already.
    """

    def __init__(
        self,
        unit: Unit,
        code: Code,
        formula: Formula,
        y: View,
        how: str,
        start: Array,
        arrange: Callable[[View], View] = lambda view: view,
    ) -> None:
        self._code, self._formula, self._how = code, formula, how
        output = code.bind(y, "y", written=True)
        self._start = unit.numbers("start", start.astype(INT32), formula.shape)
        self._roles = dict(formula.views)
        if isinstance(self._start, View):
            self._roles[self._start] = "start"
        operands = (code.bind(arrange(view), role) for view, role in self._roles.items())
        self.cursors = [output, *operands]

    def held(self, cursors: Sequence[Cursor]) -> list[Cursor]:
        """The cursors, with the operands that will not move again loaded into registers."""
        output, *operands = cursors
        for number, role in enumerate(self._roles.values()):
            cursor = operands[number]
            if role in _PLAIN_OPERANDS and not any(cursor.strides):
                name = self._code.fresh(role)
                self._code.line(f"const int32_t {name}[1] = {{{cursor.item}}};")
                operands[number] = replace(cursor, name=name, offset=0)
        return [output, *operands]

    def put(self, cursors: Sequence[Cursor], total: str) -> None:
        """Finish one output. `total` is an unsigned expression for its sum, modulo 2^32."""
        output, *operands = cursors
        found = dict(zip(self._roles, operands, strict=True))
        if isinstance(self._start, View):
            total = f"{total} + (uint32_t){found[self._start].item}"
        elif self._start:
            total = f"{total} + {word(self._start)}"
        value = self._formula.evaluate(self._code, found, f"(int32_t)({total})")
        put(self._code, self._how, output, value)


def half(pair: str, lane: int) -> str:
    """One of the two unsigned 16-bit sums in a word."""
    return f"({pair} >> 16)" if lane else f"({pair} & 0xffffu)"
