"""The design that is chosen when there is neither a budget nor an accuracy bound."""

from __future__ import annotations

from dataclasses import replace

from tablenet_ir.design.candidate import Candidate
from tablenet_ir.frontend import graph as g
from tablenet_ir.quantize.coding import Coding
from tablenet_ir.quantize.trained import is_trained
from tablenet_ir.search.candidates import candidates
from tablenet_ir.search.problem import Problem
from tablenet_ir.search.sensitivity import Sensitivity
from tablenet_ir.support.progress import track
from tablenet_ir.targets.chooser import choose

_BITS = 8
_DISTORTION = 10 ** (-46 / 10)  # past this, layers get more bits
_WIDER_BY = 2
# Each stage widens layers up to its bits, while the distortion is above its limit. Past 12 bits a
# layer needs 32-bit entries, so the second stage is only for results that would be poor.
_STAGES = ((12, _DISTORTION), (16, 10 ** (-40 / 10)))
_CHIP_STAGES = ((12, _DISTORTION), (16, 10 ** (-30 / 10)))
# By bits. More terms would leave the weights too little precision at 16, and overflow below that.
_MOST_TERMS = {16: 2**10, 12: 2**16, 10: 2**18}


def default_design(problem: Problem) -> list[Candidate]:
    """One candidate per group of tied layers."""
    ties = problem.topology.ties
    # Before a rounding to few bits, even a small error tips some codes, and so becomes a large one.
    is_delicate = is_trained(problem.topology)
    chosen = [
        _best(problem, tied[0], _most_bits(tied[0]) if is_delicate else _BITS)
        for tied in track(ties, "Choosing partitions")
    ]
    if not problem.samples or problem.keeps_own_rounding:
        return chosen
    codings = {
        at: coding
        for at, choice in enumerate(chosen)
        if isinstance(coding := choice.design.coding, Coding)
        and not problem.settings[ties[at][0].name].bits
    }
    for at, bits in _widened(problem, codings).items():
        chosen[at] = _best(problem, ties[at][0], bits)
    return chosen


def _best(problem: Problem, node: g.Linear, bits: int) -> Candidate:
    found = candidates(problem, node, [bits], wide=False)
    if not problem.samples:  # nothing says how much a design errs, so keep the widest entries
        widest = (c for c in found if c.design.entry == found[0].design.entry)
        found = [replace(c, entry_noise=0.0) for c in widest]
    return choose(problem.target, found)


def _most_bits(node: g.Linear) -> int:
    """How wide a layer's input can be. The more it adds up, the fewer of 32 bits are left."""
    taps = node.geometry.taps if node.geometry and node.transposed else 1
    terms = taps * node.weight.shape[1]
    return next((bits for bits, most in _MOST_TERMS.items() if terms <= most), _BITS)


def _widened(problem: Problem, codings: dict[int, Coding]) -> dict[int, int]:
    """More bits for the layers that cause the most distortion, until little is left."""
    if not codings:
        return {}
    ties, sensitivity = problem.topology.ties, Sensitivity(problem)
    together = {node: coding for at, coding in codings.items() for node in ties[at]}
    if sensitivity.of_inputs(together, at_anchors=True) <= _DISTORTION:
        return {}
    shares = {
        at: sensitivity.of_inputs(dict.fromkeys(ties[at], codings[at]), at_anchors=True)
        for at in track(list(codings), "Measuring layers")
    }
    bits = dict.fromkeys(codings, _BITS)
    for widest, limit in _CHIP_STAGES if problem.target.is_chip else _STAGES:
        while sum(shares.values()) > limit:
            narrow = [at for at in shares if bits[at] < min(widest, _most_bits(ties[at][0]))]
            if not narrow:
                break
            worst = max(narrow, key=lambda at: shares[at])
            bits[worst] += _WIDER_BY
            shares[worst] /= 4**_WIDER_BY
    return {at: n for at, n in bits.items() if n > _BITS}
