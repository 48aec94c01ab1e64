"""Element types, and what is known about a value before it is computed."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tablenet_ir.ir.errors import RuleError
from tablenet_ir.support.arrays import Array, Shape

I32_MIN, I32_MAX = -(2**31), 2**31 - 1


@dataclass(frozen=True)
class Scalar:
    """An element type: `kind` is "u", "i" or "f", or "b" for the `BOOL` of inputs and outputs."""

    kind: str
    bits: int

    @classmethod
    def parse(cls, text: str) -> Scalar:
        if not re.fullmatch(r"[ui]([1-9]|[12][0-9]|3[0-2]|64)|f(16|32|64)", text):
            raise RuleError(
                f"unknown type {text}; expected uN or iN (N up to 32, or 64), f16, f32 or f64"
            )
        return cls(text[0], int(text[1:]))

    @classmethod
    def of(cls, dtype: np.dtype[Any]) -> Scalar:
        return cls("u", 1) if dtype.kind == "b" else cls(dtype.kind, 8 * dtype.itemsize)

    @classmethod
    def of_port(cls, dtype: np.dtype[Any]) -> Scalar:
        return BOOL if dtype.kind == "b" else cls.of(dtype)

    @classmethod
    def holding(cls, low: int, high: int) -> Scalar:
        """The narrowest integer type for a range."""
        if low >= 0:
            return cls("u", max(high.bit_length(), 1))
        return cls("i", max((~low).bit_length(), max(high, 0).bit_length()) + 1)

    def __str__(self) -> str:
        return "bool" if self.kind == "b" else f"{self.kind}{self.bits}"

    @property
    def is_float(self) -> bool:
        return self.kind == "f"

    @property
    def min(self) -> int:
        if self.is_float:
            return -self.max
        return 0 if self.kind in "ub" else -(1 << (self.bits - 1))

    @property
    def max(self) -> int:
        if self.is_float:
            return int(np.finfo(self.dtype).max)
        return (1 << (self.bits - (self.kind == "i"))) - 1

    @property
    def dtype(self) -> np.dtype[Any]:
        """The narrowest NumPy type that stores it."""
        size = next(size for size in (1, 2, 4, 8) if self.bits <= 8 * size)
        return np.dtype(f"{self.kind}{size}")


# Inside a program it is the integer 0 or 1. Only callers see the difference from `u1`.
BOOL = Scalar("b", 1)


@dataclass(frozen=True, eq=False)
class Info:
    """The shape of one sample of a value and, for an integer, its bounds over every input.

    `lo` and `hi` are int64, with one number or one per position on the last axis. Both are 0 for
    a float.
    """

    shape: Shape
    lo: Array
    hi: Array
    is_float: bool = False

    @classmethod
    def integer(cls, shape: Shape, lo: Array | int, hi: Array | int) -> Info:
        """From bounds that broadcast to the shape."""
        low, high = np.asarray(lo, np.int64), np.asarray(hi, np.int64)
        if low.ndim > 1:
            low = low.min(axis=tuple(range(low.ndim - 1)))
        if high.ndim > 1:
            high = high.max(axis=tuple(range(high.ndim - 1)))
        return cls(shape, low, high)

    @classmethod
    def real(cls, shape: Shape) -> Info:
        return cls(shape, np.zeros((), np.int64), np.zeros((), np.int64), is_float=True)

    def derive(self, shape: Shape, lo: Array | int, hi: Array | int) -> Info:
        """A value of the same kind; the bounds count only if that is integer."""
        return Info.real(shape) if self.is_float else Info.integer(shape, lo, hi)

    def moved(self, shape: Shape) -> Info:
        """The same elements in another arrangement."""
        return self.derive(shape, self.min, self.max)

    def equals(self, other: Info) -> bool:
        same_kind = (self.shape, self.is_float) == (other.shape, other.is_float)
        return same_kind and np.array_equal(self.lo, other.lo) and np.array_equal(self.hi, other.hi)

    @cached_property
    def min(self) -> int:
        return int(self.lo.min())

    @cached_property
    def max(self) -> int:
        return int(self.hi.max())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def scalar(self) -> Scalar:
        """The narrowest element type."""
        return Scalar("f", 32) if self.is_float else Scalar.holding(self.min, self.max)

    def __str__(self) -> str:
        return f"{self.scalar}[{', '.join(['?', *map(str, self.shape)])}]"
