"""Chooses a layer's design for a target when no budget or accuracy bound says how.

`compile` uses this for its defaults, and the choose-partitions pass for programs in the IR.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from tablenet_ir.design.candidate import Candidate
from tablenet_ir.design.workload import Workload
from tablenet_ir.targets.target import Target

_CHUNKS = (1, 2, 3, 4, 5, 6, 8)
_MOST_INDEX_BITS = 8
# The bytes from which a table's size starts to count against it, and how steeply it then does.
_MARK_UP_ON_HOST, _MARK_UP_ON_A_CHIP = (2**18, 0.3), (2**15, 0.5)
# A design is accurate enough if its noise is within these multiples of the best design's two.
_INPUT_NOISE_ALLOWED, _ENTRY_NOISE_ALLOWED = 1.25, 2.0


def partitions(
    inputs: int, bits: int, head_bits: int = 0, chunk: int | None = None, planes: int | None = None
) -> Iterator[tuple[int, int]]:
    """The pairs of chunk and planes that are worth considering; there is always at least one.

    `chunk` and `planes` pin a choice. `head_bits` are those that a minifloat's exponent and sign
    add to every digit.
    """
    even_splits = sorted({-(-bits // terms) for terms in range(1, bits + 1)})
    sizes = [chunk] if chunk else [size for size in _CHUNKS if size <= inputs]
    pairs = [(size, n) for n in ([min(planes, bits)] if planes else even_splits) for size in sizes]
    yield pairs[0]
    for size, n in pairs[1:]:
        if min(size, inputs) * (n + head_bits) <= _MOST_INDEX_BITS:
            yield size, n


def cost_with_encoder(target: Target, work: Workload) -> float:
    """A layer's cost, with that of making its input's codes if it has a codebook."""
    return target.costs.cost(work) + work.encoded_elements * target.costs.element_cost()


def bytes_with_encoder(target: Target, work: Workload) -> int:
    """The size of a layer's table on the target, with that of its encoder if it has one."""
    return target.costs.stored_bytes(work) + work.encoder_bytes


def preference(target: Target, work: Workload) -> float:
    """What to minimise when no budget is given: the cost, marked up by the table's size.

    A large table has to be a quarter faster to earn twice the bytes. In a chip's flash the mark-up
    starts sooner and is steeper.
    """
    easy, power = _MARK_UP_ON_A_CHIP if target.is_chip else _MARK_UP_ON_HOST
    mark_up = (1 + bytes_with_encoder(target, work) / easy) ** power
    return float(cost_with_encoder(target, work) * mark_up)


def choose(target: Target, candidates: Sequence[Candidate]) -> Candidate:
    """The target's favourite among the candidates that are about as accurate as any.

    A codebook is there to save lookups, so it does not raise the standard for the others.
    """
    best = min(candidates, key=lambda c: (bool(c.design.partition.codebook), c.noise))
    limit = _INPUT_NOISE_ALLOWED * best.input_noise + _ENTRY_NOISE_ALLOWED * best.entry_noise
    accurate = (candidate for candidate in candidates if candidate.noise <= limit)
    return min(accurate, key=lambda candidate: preference(target, candidate.workload))
