"""The fixed-point format of a tensor, before data has given it a range."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Coding:
    """How a tensor is turned into fixed-point codes.

    Codes have `bits` bits. They are normally unsigned, and data with a sign gets an offset.
    `centred` codes have no offset, and are two's complement if the data has a sign.

    With `per_channel`, each channel has a range of its own. Otherwise one range is chosen for the
    whole tensor, though the channels' steps may still differ a little where that saves a table;
    `uniform` forbids that too. `rounding` may be stochastic, with thresholds ordered by `seed`.
    """

    bits: int
    centred: bool = False
    per_channel: bool = False
    uniform: bool = False
    rounding: Literal["nearest", "random", "dither"] = "nearest"
    seed: int = 0
