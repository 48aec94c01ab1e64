"""The board: a few 64-bit words of memory through which threads share a batch.

The constants here are the positions of its words. `program/sharing.py` writes the code that uses
them.
"""

from __future__ import annotations

import numpy as np

from tablenet_ir.backends.tvm.runtime.memory import aligned_bytes
from tablenet_ir.support.arrays import Array

# Threads read these two in a loop, so each has a cache line of eight words to itself.
UNCLAIMED = 0  # samples that no thread has claimed yet
UNFINISHED = 8  # samples whose results are not yet written

# A thread claims `UNCLAIMED / THREADS` samples, but at least `GRAIN` and at most one tile.
THREADS = 16
GRAIN = 17

FLAGGED = 18  # 1 if any thread has found NaN in its samples
SAMPLES = 19  # the size of the batch
PORTS = 20  # from here on, the address of each input and then of each output


def new_board(ports: int, threads: int, grain: int) -> Array:
    """A board for a program with `ports` inputs and outputs, with no batch on it yet."""
    board = aligned_bytes(8 * (PORTS + ports)).view(np.int64)
    board[THREADS], board[GRAIN] = threads, grain
    return board
