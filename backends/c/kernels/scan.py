"""Writes the general kernel's walk over the chunks of a vector.

The chunks of a window lie at irregular offsets. Repeating patterns among them are found and written
as loops, so that the code stays short whatever the partition and the window.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from tablenet_ir.backends.c.code.writer import Code, Cursor
from tablenet_ir.backends.c.kernels.row_sum import Slot, Source
from tablenet_ir.targets.tuning import Tuning

_LONGEST_PERIOD = 16  # parts in a pattern; looking for longer ones would slow the translation


@dataclass(frozen=True)
class Chunk:
    """One chunk: its elements' places in the index, and the indices that have a stored row."""

    slots: tuple[Slot, ...]
    rows: range

    @property
    def chunks(self) -> int:
        return 1

    @property
    def length(self) -> int:
        return len(self.rows)


@dataclass(frozen=True)
class Repeat:
    """A pattern of chunks that occurs `count` times, each `step` elements after the last."""

    count: int
    step: int
    body: tuple[Placed, ...]

    @property
    def chunks(self) -> int:
        return self.count * sum(part.chunks for _, part in self.body)

    @property
    def length(self) -> int:
        """How many rows are stored for all of its chunks."""
        return self.count * sum(part.length for _, part in self.body)


Placed = tuple[int, Chunk | Repeat]  # with the offset of its first element


class Scan:
    """The chunks of one vector, rolled into loops. Those with no stored row are left out."""

    def __init__(self, source: Source, rows: Sequence[range], tuning: Tuning) -> None:
        chunks = zip(source.chunks, rows, strict=True)
        self._parts = _rolled([(at, Chunk(slots, kept)) for (at, slots), kept in chunks if kept])
        self._reads = any(slots for _, slots in source.chunks)
        self._tuning = tuning
        self.chunks = sum(part.chunks for _, part in self._parts)
        self.is_compact = len(self._parts) <= _LONGEST_PERIOD  # if not, its code is long

    def walk(
        self, code: Code, x: Cursor, table: Cursor, row_size: int, terms: int = 1
    ) -> Iterator[tuple[Chunk, Cursor, Cursor]]:
        """Write the loops, and yield each chunk for which code has to be written.

        With the chunk come cursors to its first element and to its first stored row. `terms` says
        how many indices the caller forms per chunk, which limits the unrolling.
        """
        if not self._reads:  # no element has a bit in any index
            code.line(" ".join(f"(void){cursor.name};" for cursor in (x, table) if cursor.name))
        straight = self.chunks * terms <= self._tuning.straight_lookups
        unroll = self.chunks if straight else max(self._tuning.scan_unroll // terms, 1)

        def visit(
            parts: Sequence[Placed], x: Cursor, rows: Cursor
        ) -> Iterator[tuple[Chunk, Cursor, Cursor]]:
            for at, part in parts:
                if isinstance(part, Chunk):
                    yield part, x.moved(at), rows
                else:
                    step = part.length // part.count * row_size
                    cursors = [x.moved(at).along(part.step), rows.along(step)]
                    copies = max(unroll * part.count // part.chunks, 1)
                    for inside in code.loops((part.count,), cursors, copies):
                        yield from visit(part.body, *inside)
                rows = rows.moved(part.length * row_size)

        return visit(self._parts, x, table)


def _rolled(parts: list[Placed]) -> tuple[Placed, ...]:
    """Replace repetitions with loops, inner ones first, until none is left."""
    while True:
        rolled: list[Placed] = []
        first = 0
        while first < len(parts):
            period, count = _repetition(parts, first)
            at = parts[first][0]
            if count == 1:
                rolled.append(parts[first])
            else:
                body = _rolled(
                    [(place - at, part) for place, part in parts[first : first + period]]
                )
                rolled.append((at, Repeat(count, parts[first + period][0] - at, body)))
            first += period * count
        if len(rolled) == len(parts):
            return tuple(rolled)
        parts = rolled


def _repetition(parts: list[Placed], first: int) -> tuple[int, int]:
    """The pattern that repeats over the most parts from `first` on: its length and its count."""
    best = (1, 1)
    for period in range(1, min(_LONGEST_PERIOD, (len(parts) - first) // 2) + 1):
        step, end = parts[first + period][0] - parts[first][0], first + period
        while end < len(parts) and step > 0:
            at, part = parts[end - period]
            if parts[end] != (at + step, part):
                break
            end += 1
        count = (end - first) // period
        if count > 1 and period * count > best[0] * best[1]:
            best = (period, count)
        if best[0] * best[1] == len(parts) - first:
            break
    return best
