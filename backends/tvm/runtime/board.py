"""The memory through which threads share a batch: 64-bit words, which Python sets up."""

from __future__ import annotations

import numpy as np

from tablenet_ir.backends.tvm.runtime.memory import aligned_bytes
from tablenet_ir.support.arrays import Array

UNCLAIMED, UNFINISHED = 0, 8  # samples; threads spin on these, so each has its own cache line
THREADS, GRAIN = 16, 17  # a part is a thread's share of what is unclaimed, from a grain to a tile
FLAGGED = 18  # whether any part has set its arena's flag
SAMPLES, PORTS = 19, 20  # the batch: its size, then the address of each input and output


def new_board(ports: int, threads: int, grain: int) -> Array:
    board = aligned_bytes(8 * (PORTS + ports)).view(np.int64)
    board[THREADS], board[GRAIN] = threads, grain
    return board
