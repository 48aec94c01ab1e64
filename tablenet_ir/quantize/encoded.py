"""Sample inputs of a layer as the codes that it will read, and the noise that this causes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tablenet_ir.ir.minifloat import Minifloat
from tablenet_ir.quantize.codebooks import Codebook
from tablenet_ir.quantize.grids import Grid
from tablenet_ir.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Encoded:
    """`codes` and the `errors` of rounding to them are both `[rows, groups, inputs]`."""

    codes: Array
    errors: Array

    @classmethod
    def of(cls, x: Array, coding: Grid | Minifloat) -> Encoded:
        if isinstance(coding, Minifloat):
            codes = coding.encode(x)
            return cls(codes, coding.decode(codes) - x)
        # A zero may be a convolution's padding, which is exact whatever code it has.
        return cls(coding.encode(x).astype(np.int32), (coding.round(x) - x) * (x != 0))

    @classmethod
    def of_codebook(cls, x: Array, step: Array, codebook: Codebook) -> Encoded:
        """`step` is that of the fine grid, for each input."""
        step = step.astype(x.dtype)
        codes = codebook.encode(x / step)
        return cls(codes.astype(np.int32), codebook.numbers[codes] * step - x)

    def noise(self, gains: Array) -> float:
        """The variance in the layer's outputs. `gains` sums each input's squared weights."""
        return float((gains * self.errors.var(axis=0, dtype=np.float64)).sum())
