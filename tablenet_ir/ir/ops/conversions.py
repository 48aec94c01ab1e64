"""The ops between floats and codes."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

import numpy as np

from tablenet_ir.ir.errors import require
from tablenet_ir.ir.minifloat import Minifloat
from tablenet_ir.ir.ops.base import Noted, Op
from tablenet_ir.ir.schema import Bool, Int, Numbers, Text, Value
from tablenet_ir.ir.types import Info

if TYPE_CHECKING:
    from tablenet_ir.ir.scope import Scope

ROUND_LIMIT = 2**30
_EXACT_IN_F32 = 2**24


@dataclass(frozen=True, kw_only=True)
class Quantize(Noted):
    mnemonic = "quantize"
    scale: Numbers
    zero: Numbers = 0
    min: Numbers
    max: Numbers

    def infer(self, scope: Scope) -> Info:
        x = scope.values[self.x]
        is_input = not isinstance(scope.statements[self.x], Op)
        require(is_input, "quantize multiplies, so it takes only an input of the function", "x")
        self.check_notes(scope)
        scope.beside(Info.real(x.shape), self.scale, "scale")
        scale = scope.array(self.scale).astype(np.float32)
        require(scale.all(), "scale must not be zero", "scale")
        codes = Info.integer(x.shape, 0, 0)
        low, high = scope.interval(codes, self.min, self.max)
        zero = scope.beside(codes, self.zero, "zero")
        # Backends may then clamp in f32, before the conversion to an integer.
        require(
            max(abs(low.min - zero.max), abs(high.max - zero.min)) <= _EXACT_IN_F32,
            "min and max must be within 2^24 of zero",
            "max",
        )
        return Info.integer(x.shape, low.lo, high.hi)


@dataclass(frozen=True)
class Dequantize(Op):
    mnemonic = "dequantize"
    x: Value
    _: KW_ONLY
    scale: Numbers

    def infer(self, scope: Scope) -> Info:
        result = Info.real(scope.values[self.x].shape)
        scope.beside(result, self.scale, "scale")
        return result


@dataclass(frozen=True)
class Round(Op):
    mnemonic = "round"
    x: Value

    def infer(self, scope: Scope) -> Info:
        x = scope.values[self.x]
        require(x.is_float, f"round takes a float, but {self.x} is {x}", "x")
        return Info.integer(x.shape, -ROUND_LIMIT, ROUND_LIMIT)


@dataclass(frozen=True, kw_only=True)
class Encode(Noted):
    mnemonic = "encode"
    format: Text
    signed: Bool = False
    shift: Int = 0

    @property
    def minifloat(self) -> Minifloat:
        return Minifloat.parse(self.format, self.signed)

    def infer(self, scope: Scope) -> Info:
        self.check_notes(scope)
        # Within this bound every f32 subnormal encodes as zero.
        require(abs(self.shift) <= 48, "shift must be from -48 to 48", "shift")
        minifloat = self.minifloat
        last = minifloat.largest_code | (self.signed << (minifloat.bits - 1))
        return Info.integer(scope.values[self.x].shape, 0, last)
