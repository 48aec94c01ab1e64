"""Transposes small matrices in registers.

Vectors are treated as *segments* of 16 bytes, because shuffles within a segment are the quick ones
on every CPU. Each segment of a set of vectors holds a square matrix of its own.
"""

from __future__ import annotations

from tablenet_ir.backends.tvm.code.vectors import Expr, lanes_of, shuffle
from tablenet_ir.backends.tvm.code.writer import Writer

SEGMENT_BYTES = 16


def transposed(w: Writer, rows: list[Expr]) -> list[Expr]:
    """Transpose the matrix in each segment. There are as many rows as a segment has lanes.

    Each round interleaves the first half of the rows with the second, as a riffle shuffles cards.
    After one round for each bit of the height, every column has become a row.
    """
    side, lanes, half = len(rows), lanes_of(rows[0]), len(rows) // 2
    orders = [
        [
            segment + lane + source
            for segment in range(0, lanes, side)
            for lane in range(first, first + half)
            for source in (0, lanes)
        ]
        for first in (0, half)
    ]
    rows = [w.let("row", row) for row in rows]
    for _ in range(side.bit_length() - 1):
        pairs = zip(rows[:half], rows[half:], strict=True)
        rows = [w.let("mixed", shuffle(pair, order)) for pair in pairs for order in orders]
    return rows
