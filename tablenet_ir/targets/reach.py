"""How much a core with 16-bit pointers can hold, however much flash its chip has."""

from __future__ import annotations

import math
from collections.abc import Sequence

from tablenet_ir.support.sizes import format_size
from tablenet_ir.targets.tuning import Tuning

_REACH = 2**16
_LARGEST_AVR_ARRAY = 2**15 - 1  # avr-gcc wants every distance within an array to fit an `int`
# A limit that leaves room in those addresses for a firmware, and on the MSP430 for RAM.
FLASH_IN_REACH = "48KiB"


def largest_array(tuning: Tuning) -> float:
    """The most bytes that one table can take."""
    if not tuning.is_narrow:
        return math.inf
    return _LARGEST_AVR_ARRAY if tuning.separate_flash else _REACH - 1


def beyond_reach(tuning: Tuning, arrays: Sequence[int]) -> str:
    """Why the core cannot read constant arrays of these sizes. It is empty if the core can."""
    if tuning.is_narrow and sum(arrays) > _REACH:
        return (
            f"the tables and constants take {format_size(sum(arrays))}, and this core's 16-bit "
            f"pointers reach {format_size(_REACH)}"
        )
    if max(arrays, default=0) > largest_array(tuning):
        return (
            f"a table takes {format_size(max(arrays))}, and an array on this core must be under "
            f"{format_size(int(largest_array(tuning)) + 1)}"
        )
    return ""
