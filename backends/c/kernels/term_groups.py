"""Splits a layer's terms into groups whose sums fit 16 bits, whatever the input."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from tablenet_ir.ir.sums import Term
from tablenet_ir.ir.tables import SumTable
from tablenet_ir.targets.plans import LANE_SPAN


@dataclass(frozen=True)
class TermGroup:
    """Terms of one sign, highest first, each worth `2^step` times the next.

    With the last term counted once, no output's sum is below `floor`.
    """

    terms: tuple[Term, ...]
    step: int
    floor: int

    @property
    def weight(self) -> int:
        """What 1 in the group's sum is worth in the layer's."""
        return self.terms[-1].weight


def term_groups(table: SumTable, terms: Sequence[Term], mirrored: bool) -> list[TermGroup] | None:
    """None if even one term's sums span more than 16 bits.

    With a `mirrored` table the terms read a code's magnitude, and any row may be subtracted.
    """
    least, greatest = table.extremes.sums
    if mirrored:
        least, greatest = least - greatest, greatest - least
        terms = [replace(term, sign=1) for term in terms]
    low, high = min(int(least.min()), 0), max(int(greatest.max()), 0)
    if high - low >= LANE_SPAN:
        return None
    groups: list[TermGroup] = []
    for term in sorted(terms, key=lambda term: -term.shift):
        if groups and (step := _step_to(groups[-1], term)):
            members = (*groups[-1].terms, term)
            worth = sum(1 << (member.shift - term.shift) for member in members)
            if (high - low) * worth < LANE_SPAN:
                groups[-1] = TermGroup(members, step, low * worth)
                continue
        groups.append(TermGroup((term,), 1, low))
    return groups


def _step_to(group: TermGroup, term: Term) -> int:
    """The step with which a term continues a group, or 0 if it does not."""
    last = group.terms[-1]
    step = last.shift - term.shift
    is_even = len(group.terms) == 1 or step == group.step
    return step if term.sign == last.sign and is_even else 0
