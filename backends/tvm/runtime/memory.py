"""Memory for tables and arenas."""

from __future__ import annotations

import numpy as np

from tablenet_ir.support.arrays import Array

ALIGNMENT = 64
_HUGE_PAGE = 2**21


def aligned_bytes(size: int) -> Array:
    """Zeros that start on a cache line, or on a huge page if they fill much of one.

    Rows are fetched from all over a table, so small pages would cost a TLB miss each. NumPy asks
    for huge pages under arrays of 4 MiB or more.
    """
    alignment = _HUGE_PAGE if size >= _HUGE_PAGE // 8 else ALIGNMENT
    room = np.empty(size + 2 * alignment, np.uint8)
    skipped = -room.ctypes.data % alignment or alignment
    data = room[skipped : skipped + size]
    data[:] = 0
    return data
