"""Allocates aligned memory for tables and arenas."""

from __future__ import annotations

import numpy as np

from tablenet_ir.support.arrays import Array

ALIGNMENT = 64  # bytes in a cache line
_HUGE_PAGE = 2**21
_WORTH_A_HUGE_PAGE = _HUGE_PAGE // 8  # bytes


def aligned_bytes(size: int) -> Array:
    """`size` zero bytes that start on a cache line or, if they are many, on a huge page.

    Rows are fetched from all over a table, so with small pages most fetches would miss the TLB.
    NumPy asks the system for huge pages for arrays of 4 MiB or more, and the padding for alignment
    makes the array that large.
    """
    alignment = _HUGE_PAGE if size >= _WORTH_A_HUGE_PAGE else ALIGNMENT
    room = np.empty(size + 2 * alignment, np.uint8)
    skipped = -room.ctypes.data % alignment or alignment
    data = room[skipped : skipped + size]
    data[:] = 0
    return data
