"""The roundings that a model was trained with, which are part of what it computes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tablenet_ir.frontend.graph import Quantize
from tablenet_ir.support.arrays import Array

Direction = Literal["rint", "floor", "ceil", "trunc", "away", "half_away", "half_trunc"]

# "away" is away from zero. The "half" directions go to the nearest integer, and settle only ties.
ROUNDINGS: dict[Direction, Callable[[Array], Array]] = {
    "rint": np.rint,
    "floor": np.floor,
    "ceil": np.ceil,
    "trunc": np.trunc,
    "away": lambda x: np.sign(x) * np.ceil(np.abs(x)),
    "half_away": lambda x: np.sign(x) * np.floor(np.abs(x) + 0.5),
    "half_trunc": lambda x: np.sign(x) * np.ceil(np.abs(x) - 0.5),
}
MOST_CODE_BITS = 22  # with a sign and a rounding bit, float32 holds no more


@dataclass(frozen=True, eq=False)
class TrainedQuantize(Quantize):
    """A rounding to so few bits that the model is another one without it. No search drops it.

    The code is `x / scale + zero`, rounded in `direction`; `zero` need not be whole. With
    `dropped_bits`, that number is first rounded to the nearest one with so many fraction bits.
    """

    direction: Direction = "rint"
    dropped_bits: int | None = None

    def evaluate(self, *xs: Array) -> Array:
        code = xs[0] / self.scale + self.zero
        if self.dropped_bits is not None:
            code = np.rint(code * 2.0**self.dropped_bits) / 2.0**self.dropped_bits
        code = np.clip(ROUNDINGS[self.direction](code), self.low, self.high)
        return np.asarray((code - self.zero) * self.scale)
