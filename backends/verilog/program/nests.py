"""Finds the nested loops that count through a sequence of addresses."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tablenet_ir.support.arrays import Array

_MOST_LOOPS = 8  # a sequence that needs more is listed instead


@dataclass(frozen=True, eq=False)
class Nest:
    """Loops of `counts` turns, innermost first, of which the first `inner` cover one vector.

    Several numbers are counted at once. They begin at `start`. When loop k takes a turn and those
    within it begin again, they change by `moves[k]`.
    """

    counts: tuple[int, ...]
    inner: int
    start: Array
    moves: tuple[Array, ...]


def fit_nest(numbers: Array) -> Nest | None:
    """The nest for `[numbers, vectors, elements]`, or None if they are not regular enough."""
    counts: list[int] = []
    moves: list[Array] = []
    rest, elements = numbers.reshape(len(numbers), -1), numbers.shape[2]
    covered = np.zeros(len(numbers), np.int64)
    inner = 0
    while rest.shape[1] > 1:
        steps = np.diff(rest, axis=1)
        stride, is_inner = steps[:, 0], math.prod(counts) < elements
        breaks = np.flatnonzero((steps != stride[:, None]).any(axis=0)) + 1
        length = elements // math.prod(counts) if is_inner else rest.shape[1]
        count = int(np.gcd.reduce(breaks, initial=length))
        if count == 1 or len(counts) == _MOST_LOOPS:
            return None
        counts.append(count)
        moves.append(stride - covered)
        covered, rest, inner = covered + (count - 1) * stride, rest[:, ::count], inner + is_inner
    return Nest(tuple(counts), inner, numbers[:, 0, 0], tuple(moves))


def period_of(sequences: Sequence[Array], hint: int = 1) -> int:
    """After how many elements some sequences of one length all repeat.

    It is sought among the divisors of that length, and their multiples by `hint`.
    """
    length = len(sequences[0]) if sequences else 1
    small = [n for n in range(1, math.isqrt(length) + 1) if length % n == 0]
    divisors = {*small, *(length // n for n in small)}
    periods = sorted(divisors | {math.lcm(n, hint) for n in divisors})
    return next(n for n in periods if all((x[n:] == x[:-n]).all() for x in sequences))
