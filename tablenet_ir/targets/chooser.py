"""The partitions worth considering, and which of them a target prefers."""

from __future__ import annotations

from collections.abc import Iterator

from tablenet_ir.design.workload import Workload
from tablenet_ir.targets.target import Target

_CHUNKS = (1, 2, 3, 4, 5, 6, 8)
_MOST_INDEX_BITS = 8
# The bytes from which size starts to count, and its exponent.
_MARK_UP_ON_HOST, _MARK_UP_IN_FLASH = (2**18, 0.3), (2**15, 0.5)


def partitions(
    inputs: int, bits: int, head_bits: int = 0, chunk: int | None = None, planes: int | None = None
) -> Iterator[tuple[int, int]]:
    """Pairs of chunk and planes that keep to what is pinned; always at least one.

    `head_bits` are the bits that every digit has besides its planes.
    """
    even_splits = sorted({-(-bits // terms) for terms in range(1, bits + 1)})
    sizes = [chunk] if chunk else [size for size in _CHUNKS if size <= inputs]
    pairs = [(size, n) for n in ([min(planes, bits)] if planes else even_splits) for size in sizes]
    yield pairs[0]
    for size, n in pairs[1:]:
        if min(size, inputs) * (n + head_bits) <= _MOST_INDEX_BITS:
            yield size, n


def preference(target: Target, work: Workload) -> float:
    """What to minimise when no budget is given: the cost, marked up by the table's size.

    A large table has to be a quarter faster to earn twice the bytes. In a microcontroller's flash
    the mark-up starts sooner and is steeper.
    """
    easy, power = _MARK_UP_IN_FLASH if target.is_chip else _MARK_UP_ON_HOST
    return float(target.costs.cost(work) * (1 + target.costs.stored_bytes(work) / easy) ** power)
