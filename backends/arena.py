"""Plans the arena: one block of memory that holds all of a program's intermediate values.

Buffers that are never needed at the same time share addresses, so the arena is far smaller than
their sum, and a running program allocates nothing.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class Arena(Generic[Key]):
    """The offset of each buffer in bytes, and the size of the whole block."""

    offsets: dict[Key, int]
    size: int


def plan_arena(
    steps: Sequence[Collection[Key]], sizes: Mapping[Key, int], alignment: int
) -> Arena[Key]:
    """Give each buffer an offset, so that two which are alive in the same step do not overlap.

    `steps` lists the buffers that each step reads or writes. A buffer is alive from the first step
    that lists it to the last. One that is not in `sizes`, such as the caller's input, gets no
    offset.

    The largest buffer is placed first, and each goes in the lowest gap that holds it. For example,
    the steps `[a, b]` and `[b, c]` with equal sizes put `a` and `c` at the same offset.
    """
    lives: dict[Key, range] = {}
    for number, step in enumerate(steps):
        for key in step:
            if key in sizes:
                lives[key] = range(lives[key].start if key in lives else number, number + 1)
    # For each step, the start and stop of every buffer placed so far that is alive in it.
    taken: list[set[tuple[int, int]]] = [set() for _ in steps]
    offsets: dict[Key, int] = {}
    total = 0
    for key in sorted(lives, key=lambda key: -sizes[key]):
        size, offset = -(-sizes[key] // alignment) * alignment, 0
        for start, stop in sorted(set().union(*(taken[number] for number in lives[key]))):
            if offset + size <= start:
                break
            offset = max(offset, stop)
        for number in lives[key]:
            taken[number].add((offset, offset + size))
        offsets[key], total = offset, max(total, offset + size)
    return Arena(offsets, total)
