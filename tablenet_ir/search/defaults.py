"""The design that is chosen when there is neither a budget nor an accuracy bound."""

from __future__ import annotations

from tablenet_ir.frontend import graph as g
from tablenet_ir.quantize.coding import Coding
from tablenet_ir.search.candidates import Candidate, candidates
from tablenet_ir.search.problem import Problem
from tablenet_ir.search.sensitivity import Sensitivity
from tablenet_ir.support.progress import track
from tablenet_ir.targets.chooser import preference

_BITS = 8
_DISTORTION = 10 ** (-46 / 10)  # past this, layers get more bits
_WIDEST = 12
_WIDER_BY = 2
_ENTRY_SHARE = 0.25  # of the input's noise that narrower entries may add


def default_design(problem: Problem) -> list[Candidate]:
    """One candidate per group of tied layers."""
    ties = problem.topology.ties
    design = [_best(problem, tied[0], _BITS) for tied in track(ties, "Choosing partitions")]
    if not problem.samples or problem.keeps_own_rounding:
        return design
    codings = {
        at: coding
        for at, choice in enumerate(design)
        if isinstance(coding := choice.plan.coding, Coding)
        and not problem.settings[ties[at][0].name].bits
    }
    for at, bits in _widened(problem, codings).items():
        design[at] = _best(problem, ties[at][0], bits)
    return design


def _best(problem: Problem, node: g.Linear, bits: int) -> Candidate:
    """The target's favourite among the candidates that are about as accurate as any."""
    found = candidates(problem, node, [bits], wide=False)
    least = min(found, key=lambda c: c.input_noise + c.entry_noise)
    limit = (1 + _ENTRY_SHARE) * least.input_noise + 2 * least.entry_noise
    accurate = [c for c in found if c.input_noise + c.entry_noise <= limit]
    if not problem.samples:  # nothing says what narrow entries would cost
        accurate = [c for c in found if c.plan.entry == found[0].plan.entry]
    return min(accurate, key=lambda c: preference(problem.target, c.design))


def _widened(problem: Problem, codings: dict[int, Coding]) -> dict[int, int]:
    """More bits for the layers that cause the most distortion, until little is left."""
    if not codings:
        return {}
    ties, sensitivity = problem.topology.ties, Sensitivity(problem)
    together = {node: coding for at, coding in codings.items() for node in ties[at]}
    if sensitivity.of_inputs(together) <= _DISTORTION:
        return {}
    shares = {
        at: sensitivity.of_inputs(dict.fromkeys(ties[at], codings[at]))
        for at in track(list(codings), "Measuring layers")
    }
    bits = dict.fromkeys(codings, _BITS)
    while sum(shares.values()) > _DISTORTION:
        narrow = [at for at in shares if bits[at] < _WIDEST]
        if not narrow:
            break
        worst = max(narrow, key=lambda at: shares[at])
        bits[worst] += _WIDER_BY
        shares[worst] /= 4**_WIDER_BY
    return {at: n for at, n in bits.items() if n > _BITS}
