"""Fixed-point grids: evenly spaced codes, and the real numbers that they stand for."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from tablenet_ir.quantize.coding import Coding
from tablenet_ir.support.arrays import Array

LEAST_STEP = 2.0**-124  # the reciprocal of a much smaller step would overflow float32


@dataclass(frozen=True, eq=False)
class Grid:
    """Codes from `low` to `high` that stand for `pivot + step * (code - zero)`.

    A value reaches a grid by shifts, so the step that it gets may differ from `step` by up to a
    factor of two. The flags restrict that, and say how the grid is meant:

    - `strict`: the step has to be exactly `step`, even if that takes a table.
    - `uniform`: the step has to be the same for all channels.
    - `centred`: code 0 has to stand for real zero.
    - `final`: the tensor is about to be put on this grid. Any other grid is only a *wish*, which
      asks the tensor's producer for a unit from which shifts can reach `step`.

    `source` names the model's tensor that the codes stand for.
    """

    step: Array
    low: int = 0
    high: int | Array = 0
    zero: Array | int = 0
    pivot: Array | float = 0.0
    strict: bool = False
    uniform: bool = False
    centred: bool = False
    final: bool = True
    source: str = ""

    @classmethod
    def wish(cls, step: Array, strict: bool = False) -> Grid:
        """A request for a unit that is `step` times a power of two."""
        return cls(np.abs(step), strict=strict, final=False)

    @classmethod
    def spanning(cls, low: Array, high: Array, coding: Coding) -> Grid:
        """The grid that covers a range, with real zero on a code."""
        low, high, top = np.minimum(low, 0.0), np.maximum(high, 0.0), (1 << coding.bits) - 1
        flags = {"uniform": coding.uniform, "centred": coding.centred}
        if coding.centred and low.any():
            half = 1 << (coding.bits - 1)
            step = np.maximum(-low / half, high / max(half - 1, 1))
            return cls(_positive(step), -half, half - 1, **flags)  # type: ignore[arg-type]
        step = _positive((high - low) / top)
        return cls(step, 0, top, np.rint(-low / step), **flags)  # type: ignore[arg-type]

    @property
    def bits(self) -> int:
        return (int(np.max(self.high)) - self.low).bit_length()

    @property
    def origin(self) -> Array:
        """What code 0 stands for."""
        return np.asarray(self.pivot - self.step * self.zero)

    def finer(self, bits: int) -> Grid:
        """The same range with more codes."""
        n = 1 << bits
        return replace(
            self, step=self.step / n, low=self.low * n, high=self.high * n, zero=self.zero * n
        )

    def encode(self, x: Array) -> Array:
        """The nearest codes, in the float type of `x`."""
        scale, start = (1 / self.step).astype(x.dtype), (-self.origin / self.step).astype(x.dtype)
        with np.errstate(over="ignore"):  # what overflows is far beyond the last code anyway
            return np.asarray(np.clip(np.rint(x * scale + start), self.low, self.high))

    def round(self, x: Array) -> Array:
        """The nearest numbers on the grid."""
        return np.asarray(self.encode(x) * self.step.astype(x.dtype) + self.origin.astype(x.dtype))


def _positive(step: Array) -> Array:
    """A channel without a range takes the largest step, and a tensor without one a step of 1."""
    step = np.asarray(step, np.float64)
    return np.where(step > LEAST_STEP, step, step.max() if step.max() > LEAST_STEP else 1.0)
