"""The inputs and outputs of a program."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, field

from tablenet_ir.ir.errors import require
from tablenet_ir.ir.schema import Bool, Float, Floats, Ints, Statement, Text
from tablenet_ir.ir.types import I32_MAX, I32_MIN, Info, Scalar
from tablenet_ir.support.arrays import Shape


@dataclass(frozen=True)
class Port(Statement):
    """`shape` is that of one sample."""

    scalar: Scalar
    shape: Shape
    _: KW_ONLY
    stacked: Bool = False

    @property
    def type(self) -> str:
        return f"{self.scalar}[{', '.join(['?', *map(str, self.shape)])}]"


@dataclass(frozen=True, kw_only=True)
class Input(Port):
    """`name` is the value that it defines.

    `accepts` holds the least and greatest value for which the program's integers are exact. Callers
    are refused any other, and the verifier's proof starts from that range.
    """

    range: Floats = ()
    accepts: Ints = ()

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and greatest value that a caller may give."""
        if self.accepts:
            return self.accepts[0], self.accepts[1]
        return (-math.inf, math.inf) if self.scalar.is_float else self._integers

    @property
    def _integers(self) -> tuple[int, int]:
        return max(self.scalar.min, I32_MIN), min(self.scalar.max, I32_MAX)

    @property
    def label(self) -> str:
        return self.name[1:]

    def infer(self) -> Info:
        require(all(n >= 1 for n in self.shape), "every axis needs at least one element")
        ordered = len(self.range) == 2 and self.range[0] <= self.range[1]
        require(ordered or not self.range, "range must be [lowest, highest]", "range")
        least, greatest = self._integers
        low, high = self.accepts if len(self.accepts) == 2 else (least, greatest)
        fits = len(self.accepts) in (0, 2) and least <= low <= high <= greatest
        require(fits, f"accepts must be [lowest, highest], within {self.scalar}", "accepts")
        if self.scalar.is_float:
            return Info.real(self.shape)
        return Info.integer(self.shape, low, high)


@dataclass(frozen=True, kw_only=True)
class Output(Port):
    """`name` is the value that it returns, and `title` what the caller knows it by, if anything.

    `state` names the input that takes this output in the next call, if there is one.
    `gain` and `bias` are notes, which `ir/notes.py` explains.
    """

    title: str = ""
    state: Text = ""
    gain: Float = field(default=0.0, compare=False)
    bias: Float = field(default=0.0, compare=False)

    @property
    def label(self) -> str:
        return self.title or self.name[1:]

    def check(self, value: Info) -> None:
        require(
            value.shape == self.shape and value.is_float == self.scalar.is_float,
            f"{self.name} is {value}, but the function returns {self.type}",
        )
        require(
            value.is_float or (self.scalar.min <= value.min and value.max <= self.scalar.max),
            f"{self.name} runs from {value.min} to {value.max}, which {self.scalar} cannot hold",
        )
