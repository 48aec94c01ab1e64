"""The cost of a layer on the host CPU, through the TVM backend.

Each kernel's time is a sum of counts times rates. `benchmarks/host_model.py` fits the rates.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from tablenet_ir.design.workload import Workload

Counts = dict[str, float]

NANOSECONDS: Counts = {
    "layer": 60,
    # The row kernel, and the ops before it where they cannot be fused
    "window element": 0.23,
    "index element": 0.25,
    "listed vector": 0.9,
    "listed element": 0.1,
    "loop": 8.5,
    "row": 0.14,
    "vector": 0.54,
    "sum": 0.04,
    "scattered sum": 0.05,
    "cold line": 0.5,
    "far row": 0.7,
    "line from L3": 0.25,
    "line from memory": 4.8,
    # The register kernel
    "transposed element": 0.027,
    "digit": 0.25,
    "shuffle": 0.58,
    "gather": 13,
    "widening": 1.05,
    "table line": 0.35,
}
_CACHES = {"line from L3": 2**20, "line from memory": 2**23}
_STRIP_VECTORS = 12


@dataclass(frozen=True)
class Host:
    """The defaults describe 512-bit vectors, but only the register tables that every CPU has."""

    unit: str = "ns"
    vector_bytes: int = 64
    register_bits: int = 4

    def cost(self, work: Workload) -> float:
        """For one sample on its own."""
        return min(self.row_cost(work), self.register_cost(work, 1))

    def stored_bytes(self, work: Workload) -> int:
        """Entries take whole bytes, rows whole vectors, and symmetric tables both halves."""
        rows = work.stored_rows * (1 + work.symmetric)
        return max(rows * self._row_bytes(work), work.stored_bytes)

    def code_bytes(self, work: Workload) -> int:
        """Code is not counted on a computer, where memory sets no limit."""
        return 0

    def scratch_bytes(self, work: Workload) -> int:
        """Nor is scratch memory."""
        return 0

    def element_cost(self) -> float:
        return 0.05

    def row_cost(self, work: Workload) -> float:
        return _time(self.row_counts(work))

    def register_cost(self, work: Workload, samples: int) -> float:
        """Per sample, where so many are computed together."""
        if work.is_float or work.entry_bits > 16 or work.form == "overlap":
            return math.inf
        return _time(self.register_counts(work, samples)) if work.index_bits <= 8 else math.inf

    def _row_bytes(self, work: Workload) -> int:
        size = work.width * max(work.entry_bits // 8, 1)
        if size <= self.vector_bytes:
            return 1 << (size - 1).bit_length()
        vectors = math.ceil(size / self.vector_bytes)
        strips = math.ceil(vectors / _STRIP_VECTORS)
        return strips * math.ceil(vectors / strips) * self.vector_bytes

    def row_counts(self, work: Workload) -> Counts:
        places, terms = work.positions * work.groups, len(work.density)
        vectors = max(self._row_bytes(work) * (1 + work.is_float) / self.vector_bytes, 0.5)
        strips, rows = math.ceil(vectors / _STRIP_VECTORS), work.rows_added
        counts = _listing_counts(work) | {
            "loop": places * terms * strips,
            "row": rows * strips,
            "vector": rows * vectors,
            "sum": places * work.width * terms,
            "scattered sum": places * work.width * (work.form == "overlap"),
            "layer": 1,
        }
        lines, size = rows * math.ceil(self._row_bytes(work) / 64), self.stored_bytes(work)
        # Other layers have pushed the table out of L2, so each line's first use comes from afar.
        counts["cold line"] = size / 64 * -math.expm1(-64 * lines / max(size, 1))
        counts["far row"] = rows * strips * _missed(size, 2**20)
        for name, capacity in _CACHES.items():
            counts[name] = lines * _missed(size, capacity)
        return counts

    def register_counts(self, work: Workload, samples: int) -> Counts:
        lanes, terms = self.vector_bytes // 2, len(work.density)
        side = math.sqrt(work.positions)
        places = side * (side + math.sqrt(work.taps) - 1)
        vectors = math.ceil(places * samples / lanes) / samples
        outputs = work.groups * work.width
        channels = work.groups * work.inputs / work.taps
        halves = 1.5 if work.index_bits == 6 else 1  # such a table takes two vectors
        blocks = outputs / max(n for n in range(1, 9) if work.width % n == 0)
        peak = work.peak or 2 ** (work.entry_bits - 1)
        runs = math.ceil(work.chunks / max(2**17 // peak, 2))  # most entries are far below it
        lookup = "shuffle" if work.index_bits <= self.register_bits else "gather"
        table_lines = outputs * work.chunks * max(2**work.index_bits, 16) / 32
        return {
            "layer": 1 / samples,
            "digit": vectors * blocks * terms * work.inputs * (1 if work.chunk == 1 else 2),
            lookup: vectors * outputs * terms * work.chunks * halves,
            "widening": vectors * outputs * (terms * runs + 1),
            "table line": table_lines / samples,
            "transposed element": vectors * lanes * (max(channels, 16) + max(outputs, 16)),
        }


def _listing_counts(work: Workload) -> Counts:
    """Square windows share their columns where chunks keep within a pixel."""
    places, terms = work.positions * work.groups, len(work.density)
    taps = work.taps if work.form == "sliding" else 1
    side = math.isqrt(taps) if math.isqrt(taps) ** 2 == taps else taps
    channels, runs = work.inputs // taps, taps // side
    is_plain = not work.is_float and work.digit_bits == work.planes
    counts: Counts = {}
    if is_plain and (taps == 1 or channels % work.chunk == 0):
        chunks = math.ceil(channels / work.chunk)
    elif is_plain and work.groups == 1 and (runs == 1 or side * channels % work.chunk == 0):
        chunks = math.ceil(side * channels / work.chunk)
    else:  # windows and indices go through memory
        chunks, runs = work.chunks, 1
        kind = "index element" if work.chunk > 1 else "window element"
        counts = {"window element": places * work.inputs, kind: places * terms * work.inputs}
    if chunks <= 2:
        return counts | {"listed element": places * terms * runs * chunks * work.chunk}
    vectors = places * terms * runs * math.ceil(chunks / 16)
    is_word = work.chunk in (2, 4)
    return counts | {"listed vector": vectors * (1 + (work.chunk - 1) * (0.2 if is_word else 0.5))}


def _missed(size: float, capacity: int) -> float:
    """The share of fetches from a table that a cache does not serve."""
    return max(1 - capacity / max(size, 1), 0)


def _time(counts: Counts) -> float:
    return sum(NANOSECONDS[name] * count for name, count in counts.items())
