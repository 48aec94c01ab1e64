"""Values that are computed element by element, inside the loop that stores them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from tablenet_ir.backends.c.code.memory import View
from tablenet_ir.backends.c.code.syntax import UINT16, c_type, integer
from tablenet_ir.backends.c.code.writer import Code, Cursor
from tablenet_ir.backends.c.kernels.row_sum import RowSum
from tablenet_ir.support.arrays import Shape

# Statements that change the signed variable {v}. {y} is the operand, and {fetched} is the item that
# lies {v} items past it. The verifier has proved that none of them overflows 32 bits.
ADD = "TN_STEP({v}, {y});"
WRAP = "{v} = (int32_t)((uint32_t){v} + (uint32_t){y});"  # adds modulo 2^32
# Clang 14 for the MSP430 swaps the operands of `*p++ - y`, unless the first barrier parts them.
SUB = "TN_KEEP({v}); {v} -= {y}; TN_KEEP({v});"
MIN = "TN_AT_MOST({v}, {y});"
MAX = "TN_AT_LEAST({v}, {y});"
SHL = "{v} = (int32_t)((uint32_t){v} << {y}); TN_KEEP({v});"
SHR = "{v} >>= {y};"
FETCH = "{v} = {fetched};"

# Ways to put {v} into the element {y} of type {type}. Partial sums may wrap.
ASSIGN = "{y} = ({type}){v};"
RAISE = "if ({v} > {y}) {y} = ({type}){v};"
ACCUMULATE = "{y} = ({type})((uint32_t){y} + (uint32_t){v});"

Bounds = tuple[int, int]
_SHORT_BITS = 16


@dataclass(frozen=True)
class Stage:
    """One step of a formula: a statement from the list above, and its operand."""

    statement: str
    operand: Formula | View | int = 0
    role: str = "x"  # names the operand's variables


@dataclass(frozen=True)
class Formula:
    """How to compute each element of a value: read `source`, then apply the stages in order.

    Every view in a formula has the formula's shape.
    """

    shape: Shape
    source: View | RowSum | int
    stages: tuple[Stage, ...] = ()

    @classmethod
    def of(cls, view: View) -> Formula:
        return cls(view.shape, view)

    def then(self, statement: str, operand: Formula | View | int = 0, role: str = "x") -> Formula:
        return replace(self, stages=(*self.stages, Stage(statement, operand, role)))

    def leaves(self) -> Iterator[tuple[View | RowSum | int, str]]:
        """Every source and operand, with its role."""
        yield self.source, "x"
        for stage in self.stages:
            if isinstance(stage.operand, Formula):
                yield from stage.operand.leaves()
            else:
                yield stage.operand, stage.role

    @property
    def views(self) -> dict[View, str]:
        return {leaf: role for leaf, role in self.leaves() if isinstance(leaf, View)}

    @property
    def layer(self) -> RowSum | None:
        """The layer that the formula reads, if any. The formula then runs inside its loops."""
        return next((leaf for leaf, _ in self.leaves() if isinstance(leaf, RowSum)), None)

    def evaluate(self, code: Code, cursors: Mapping[View, Cursor], total: str = "") -> str:
        """Write the statements that compute one element, and return an expression for it.

        `total` is the layer's sum, as an `int32_t`. On a core with narrow registers, a formula
        whose numbers all fit 16 bits is computed in 16 bits.
        """
        is_short = code.word_bits <= _SHORT_BITS and self._short_bounds() is not None

        def read(leaf: Formula | View | RowSum | int) -> str:
            if isinstance(leaf, Formula):
                return leaf.evaluate(code, cursors, total)
            if isinstance(leaf, View):
                # Where int has 16 bits, a uint16_t would make a comparison unsigned.
                cast = "(int16_t)" if is_short and leaf.buffer.dtype == UINT16 else ""
                return cast + cursors[leaf].item
            return total if isinstance(leaf, RowSum) else integer(leaf)

        if not self.stages and not isinstance(self.source, RowSum):
            return read(self.source)
        v = code.let("int16_t" if is_short else "int32_t", "v", read(self.source))
        for stage in _with_clamps(self.stages) if code.word_bits > _SHORT_BITS else self.stages:
            if stage.statement == FETCH and code.word_bits == 8:
                code.keep(v)  # avr-gcc scales an index with `mul` if it knows it to be one byte
            fetched = cursors[stage.operand].item_at(v) if isinstance(stage.operand, View) else ""
            code.line(stage.statement.format(v=v, y=read(stage.operand), fetched=fetched))
        return v

    def _short_bounds(self) -> Bounds | None:
        """Bounds on the result, or None if some number on the way to it may not fit 16 bits."""

        def bounds(leaf: Formula | View | RowSum | int) -> Bounds | None:
            if isinstance(leaf, Formula):
                return leaf._short_bounds()
            if isinstance(leaf, View):
                return _if_short(leaf.buffer.bounds)
            if isinstance(leaf, RowSum):
                low, high = leaf.term_bounds()
                return _if_short((low + int(leaf.start.min()), high + int(leaf.start.max())))
            return _if_short((leaf, leaf))

        value = bounds(self.source)
        for stage in self.stages:
            operand = bounds(stage.operand)
            if value is None or operand is None:
                return None
            value = _if_short(_bounds_after(stage.statement, value, operand))
        return value


def _with_clamps(stages: Sequence[Stage]) -> list[Stage]:
    """The stages, with a MAX and a MIN of two numbers as one, which often saves a comparison."""
    joined = list(stages[:1])
    for stage in stages[1:]:
        low, high = joined[-1].operand, stage.operand
        is_pair = (joined[-1].statement, stage.statement) == (MAX, MIN)
        if is_pair and isinstance(low, int) and isinstance(high, int) and low <= high:
            joined[-1] = replace(stage, statement=f"TN_CLAMP({{v}}, {integer(low)}, {{y}});")
        else:
            joined.append(stage)
    return joined


def _if_short(bounds: Bounds | None) -> Bounds | None:
    half = 2 ** (_SHORT_BITS - 1)
    return bounds if bounds and -half <= bounds[0] and bounds[1] < half else None


def _bounds_after(statement: str, value: Bounds, operand: Bounds) -> Bounds | None:
    """Bounds on a statement's result, or None if the statement is written for 32 bits only."""
    (low, high), (least, most) = value, operand
    if statement == SHR and most < _SHORT_BITS:
        return min(low >> least, low >> most), max(high >> least, high >> most)
    return {
        ADD: (low + least, high + most),
        SUB: (low - most, high - least),
        MIN: (min(low, least), min(high, most)),
        MAX: (max(low, least), max(high, most)),
        FETCH: operand,
    }.get(statement)


def put(code: Code, how: str, y: Cursor, v: str) -> None:
    """Store the expression `v` at `y`. `how` is `ASSIGN`, `RAISE` or `ACCUMULATE`."""
    assert y.dtype is not None
    code.line(how.format(y=y.item, v=v, type=c_type(y.dtype)))
