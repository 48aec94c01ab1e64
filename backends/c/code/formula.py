"""Values that are computed element by element, inside the loop that stores them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from tablenet_ir.backends.c.code.memory import View
from tablenet_ir.backends.c.code.syntax import c_type, integer
from tablenet_ir.backends.c.code.writer import Code, Cursor
from tablenet_ir.backends.c.kernels.row_sum import RowSum
from tablenet_ir.support.arrays import Shape

# Statements that change the `int32_t` {v}. {y} is the operand and {at} its address. The verifier
# has proved that none overflows.
ADD = "TN_STEP({v}, {y});"
WRAP = "{v} = (int32_t)((uint32_t){v} + (uint32_t){y});"  # adds modulo 2^32
SUB = "{v} -= {y}; TN_KEEP({v});"
MIN = "TN_AT_MOST({v}, {y});"
MAX = "TN_AT_LEAST({v}, {y});"
SHL = "{v} = (int32_t)((uint32_t){v} << {y}); TN_KEEP({v});"
SHR = "{v} >>= {y};"
FETCH = "{v} = ({at})[{v}];"

# Ways to put {v} into the element {y} of type {type}. Partial sums may wrap.
ASSIGN = "{y} = ({type}){v};"
RAISE = "if ({v} > {y}) {y} = ({type}){v};"
ACCUMULATE = "{y} = ({type})((uint32_t){y} + (uint32_t){v});"


@dataclass(frozen=True)
class Stage:
    statement: str
    operand: Formula | View | int = 0
    role: str = "x"  # names the operand's variables


@dataclass(frozen=True)
class Formula:
    """A source and the stages that follow it. Every view in it has the formula's shape."""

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
        """A formula holds at most one layer, whose loops it then shares."""
        return next((leaf for leaf, _ in self.leaves() if isinstance(leaf, RowSum)), None)

    def evaluate(self, code: Code, cursors: Mapping[View, Cursor], total: str = "") -> str:
        """An expression for one element. `total` is the layer's, as an `int32_t`."""

        def read(leaf: Formula | View | RowSum | int) -> str:
            if isinstance(leaf, Formula):
                return leaf.evaluate(code, cursors, total)
            if isinstance(leaf, View):
                return cursors[leaf].item
            return total if isinstance(leaf, RowSum) else integer(leaf)

        if not self.stages and not isinstance(self.source, RowSum):
            return read(self.source)
        v = code.let("int32_t", "v", read(self.source))
        for stage in self.stages:
            at = cursors[stage.operand].address if isinstance(stage.operand, View) else ""
            code.line(stage.statement.format(v=v, y=read(stage.operand), at=at))
        return v


def put(code: Code, how: str, y: Cursor, v: str) -> None:
    assert y.dtype is not None
    code.line(how.format(y=y.item, v=v, type=c_type(y.dtype)))
