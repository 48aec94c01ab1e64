"""The fixed-point format of a tensor, before data has given it a range."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Coding:
    """How a tensor is turned into fixed-point codes.

    Codes are unsigned, with an offset if the data has a sign. `centred` codes have no offset, and
    are two's complement if the data has a sign. With `uniform`, one step serves every element.
    """

    bits: int
    centred: bool = False
    per_channel: bool = False
    uniform: bool = False
    rounding: Literal["nearest", "random", "dither"] = "nearest"
    seed: int = 0
