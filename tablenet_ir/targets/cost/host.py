"""The cost of a layer on the host CPU, through the TVM backend.

Each kernel's time is a sum of counts times rates. `host_cpus.py` has the rates.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from tablenet_ir.design.workload import Workload
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.targets.cost.host_cpus import AVX512, Cpu
from tablenet_ir.targets.cost.host_forms import LANE_SPAN, Block, adds_plainly, slides

Counts = dict[str, float]

_CACHES = {"line from L2": 2**15, "line from L3": 2**20, "line from memory": 2**23}
_LINE_BYTES = 64
_TYPICAL_SPREAD = 0.25  # of the entries of one chunk, as a share of the largest of all chunks


@dataclass(frozen=True)
class Host:
    """The cost model for one kind of CPU."""

    cpu: Cpu = AVX512
    unit: str = "ns"

    def cost(self, work: Workload) -> float:
        """For one sample on its own."""
        return min(self.row_cost(work), self.register_cost(work, 1))

    def stored_bytes(self, work: Workload) -> int:
        """Entries take whole bytes, rows whole vectors, and symmetric tables both halves.

        Each column of a window also has one row of zeros.
        """
        window = work.placement.window
        columns = window.kernel[-1] if window and _shares_columns(work, window) else 1
        rows = work.stored_rows * (1 + work.symmetric) + work.groups * columns
        return max(rows * self._row_bytes(work), work.stored_bytes)

    def code_bytes(self, work: Workload) -> int:
        """Code is not counted on a computer, where memory sets no limit."""
        return 0

    def scratch_bytes(self, work: Workload) -> int:
        """Nor is scratch memory."""
        return 0

    def element_cost(self) -> float:
        return self.cpu.element_nanoseconds

    def row_cost(self, work: Workload) -> float:
        return self._time(self.row_counts(work))

    def register_cost(self, work: Workload, samples: int) -> float:
        """Per sample, where so many are computed together."""
        if work.is_float or work.entry_bits > 16 or work.form == "overlap":
            return math.inf
        return self._time(self.register_counts(work, samples)) if work.index_bits <= 8 else math.inf

    def _time(self, counts: Counts) -> float:
        return sum(self.cpu.nanoseconds[name] * count for name, count in counts.items())

    def _row_bytes(self, work: Workload) -> int:
        size = work.width * max(work.entry_bits // 8, 1)
        if size <= self.cpu.vector_bytes:
            return 1 << (size - 1).bit_length()
        vectors = math.ceil(size / self.cpu.vector_bytes)
        strips = math.ceil(vectors / self.cpu.row_vectors)
        return strips * math.ceil(vectors / strips) * self.cpu.vector_bytes

    def row_counts(self, work: Workload) -> Counts:
        places, terms = work.positions * work.groups, len(work.density)
        row_bytes, size = self._row_bytes(work), self.stored_bytes(work)
        vectors = max(row_bytes * (1 + work.is_float) / self.cpu.vector_bytes, 0.5)
        strips = math.ceil(vectors / self.cpu.row_vectors)
        joined = _joined_rows(work, math.ceil(vectors), self.cpu)
        rows = work.rows_added / joined
        run = LANE_SPAN / (work.peak or LANE_SPAN)
        is_plain = work.entry_bits == 16 and adds_plainly(run, work.chunks, joined > 1)
        lines = rows * math.ceil(joined * row_bytes / _LINE_BYTES)
        counts = _listing_counts(work, self.cpu.list_lanes) | {
            "layer": 1,
            "loop": places * terms * strips,
            "row": rows * strips,
            "plain vector" if is_plain else "vector": work.rows_added * vectors,
            "sum": places * work.width * terms,
            "mispredicted loop": places * strips * _uneven_terms(work, work.chunks / joined),
            "scattered sum": places * work.width * (work.form == "overlap"),
            "far row": rows * strips * _missed(size, _CACHES["line from L3"]),
        }
        # Other layers have pushed the table out of L2, so each line's first use comes from afar.
        held = max(size / _LINE_BYTES, 1)
        counts["cold line"] = held * -math.expm1(-lines / held)
        return counts | {name: lines * _missed(size, most) for name, most in _CACHES.items()}

    def register_counts(self, work: Workload, samples: int) -> Counts:
        lanes, terms = self.cpu.vector_bytes // 2, len(work.density)
        needed = math.ceil(_places(work) * samples / lanes)
        spread = _TYPICAL_SPREAD * (work.peak or 2 ** (work.entry_bits - 1))
        run = LANE_SPAN / max(spread, 1)
        block = Block.of(work.width, needed, terms * work.inputs, terms, run, self.cpu.registers)
        blocks = math.ceil(needed / block.vectors) / samples
        vectors, outputs = blocks * block.vectors, work.groups * work.width
        channels = work.groups * work.inputs / work.taps
        lookups, entries = vectors * outputs * terms * work.chunks, 2**work.index_bits
        pieces = max(entries / 2**self.cpu.register_bits, 1)
        digits = vectors * outputs / block.outputs * terms * work.inputs
        counts = {
            "layer": 1 / samples,
            "digit": digits,
            "joined digit": digits * (work.chunk > 1),
            "widening": vectors * outputs * terms * math.ceil(work.chunks / run),
            "finished vector": vectors * outputs,
            "table line": outputs * work.chunks * max(entries, 16) / 32 / samples,
            "transposed element": vectors * lanes * _phases(work) * max(channels, 16),
        }
        if not self.cpu.register_bits:
            return counts | {"gather": lookups}
        is_double = work.entry_bits > 8
        if self.cpu.shuffles_words:
            is_double = entries * 2 > self.cpu.vector_bytes
        shuffle = "double shuffle" if is_double else "shuffle"
        return counts | {shuffle: lookups * pieces, "blend": lookups * (pieces - 1)}


def _uneven_terms(work: Workload, chunks: float) -> float:
    """How many terms list a number of rows that varies too much for the CPU to predict."""
    return sum(min(chunks * share * (1 - share), 1) for share in work.density)


def _joined_rows(work: Workload, vectors: int, cpu: Cpu) -> int:
    """How many rows the row kernel reads as one, which is more than one in its sliding form."""
    window, image = work.placement.window, work.placement.image
    if window is None or not image or window.stride[-1] > 1 or not _shares_columns(work, window):
        return 1
    across, blank = window.kernel[-1], sum(window.margins[-1])
    length = window.positions(image)[-1]
    return across if slides(across, length, blank, vectors, cpu.row_vectors) else 1


def _shares_columns(work: Workload, window: Geometry) -> bool:
    """Whether overlapping windows list a column once, for which chunks must keep within a pixel."""
    overlaps = window.dilation[-1] == 1 and window.stride[-1] < window.kernel[-1]
    return overlaps and work.inputs // window.taps % work.chunk == 0


def _places(work: Workload) -> float:
    """The register kernel also computes windows that run over the end of a line."""
    window, image = work.placement.window, work.placement.image
    if window is None or not image:
        return work.positions
    axes = zip(window.positions(image), image, window.margins, window.stride, strict=True)
    (lines, _), *others = ((n, math.ceil((size + max(pad)) / step)) for n, size, pad, step in axes)
    return lines * math.prod(map(max, others))


def _phases(work: Workload) -> int:
    """The register kernel reorders its input once for each offset that a stride skips."""
    window = work.placement.window
    return math.prod(map(min, window.kernel, window.stride)) if window else 1


def _listing_counts(work: Workload, lanes: int) -> Counts:
    """A position lists `runs` stretches of `chunks` chunks that are adjacent in memory."""
    places, terms = work.positions * work.groups, len(work.density)
    window = work.placement.window or Geometry.of((1,))
    channels, across = work.inputs // window.taps, window.kernel[-1]
    is_plain = not work.is_float and work.digit_bits == work.planes
    pixels = across if window.dilation[-1] == 1 and work.groups == 1 else 1  # that are adjacent
    counts: Counts = {}
    if is_plain and _shares_columns(work, window):
        chunks, runs = channels // work.chunk, window.taps // across * window.stride[-1]
    elif is_plain and (pixels == window.taps or pixels * channels % work.chunk == 0):
        chunks, runs = math.ceil(pixels * channels / work.chunk), window.taps // pixels
    else:  # windows and indices go through memory
        chunks, runs = work.chunks, 1
        kind = "index element" if work.chunk > 1 else "window element"
        counts = {"window element": places * work.inputs, kind: places * terms * work.inputs}
    if chunks <= 2:
        return counts | {"listed element": places * terms * runs * chunks * work.chunk}
    vectors = places * terms * runs * math.ceil(chunks / lanes)
    is_word = work.chunk in (2, 4)
    return counts | {"listed vector": vectors * (1 + (work.chunk - 1) * (0.2 if is_word else 0.5))}


def _missed(size: float, capacity: int) -> float:
    """The share of fetches from a table that a cache does not serve."""
    return max(1 - capacity / max(size, 1), 0)
