"""Places buffers in one block of memory, so that those alive at the same time do not overlap."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class Arena(Generic[Key]):
    """Byte offsets, and the size of the whole block."""

    offsets: dict[Key, int]
    size: int


def plan_arena(
    steps: Sequence[Collection[Key]], sizes: Mapping[Key, int], alignment: int
) -> Arena[Key]:
    """`steps` lists the buffers that each step touches; those not in `sizes` are passed over.

    A buffer lives from the first step that touches it to the last. The largest is placed first,
    each in the lowest gap that holds it.
    """
    lives: dict[Key, range] = {}
    for number, step in enumerate(steps):
        for key in step:
            if key in sizes:
                lives[key] = range(lives[key].start if key in lives else number, number + 1)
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
