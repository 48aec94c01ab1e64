"""The record of which functions, products and sums need more than one uniform grid.

`trials` makes the choice, and `operands` describes the codes that go with it.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Precision:
    """The nodes that read their operands with a step per channel, and as logarithms."""

    per_channel: frozenset[str] = frozenset()
    wide: frozenset[str] = frozenset()
