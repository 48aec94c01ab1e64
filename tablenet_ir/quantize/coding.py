"""The fixed-point format of a tensor, before data has given it a range."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

MOST_CODEBOOK_BITS = 8
# The fine codes that an encoder reads fill a byte, or else have this many bits more than it gives.
_FEWEST_FINE_BITS, _FINER_BY = 8, 2


@dataclass(frozen=True)
class Coding:
    """How a tensor is turned into fixed-point codes.

    Codes have `bits` bits. They are normally unsigned, and data with a sign gets an offset.
    `centred` codes have no offset, and are two's complement if the data has a sign.

    With `per_channel`, each channel has a range of its own. Otherwise one range is chosen for the
    whole tensor, though the channels' steps may still differ a little where that saves a table;
    `uniform` forbids that too. `rounding` may be stochastic, with thresholds ordered by `seed`.

    With `codebook`, the codes are not evenly spaced: each stands for a number of its own.
    """

    bits: int
    centred: bool = False
    per_channel: bool = False
    uniform: bool = False
    rounding: Literal["nearest", "random", "dither"] = "nearest"
    seed: int = 0
    codebook: bool = False

    @property
    def fine(self) -> Coding:
        """The evenly spaced codes that a codebook's are made from. Other codings are their own."""
        if not self.codebook:
            return self
        bits = max(self.bits + _FINER_BY, _FEWEST_FINE_BITS)
        return replace(self, bits=bits, centred=True, codebook=False)
