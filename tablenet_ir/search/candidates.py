"""The designs that a layer could have, each with its size, cost and rounding noise."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, cast

from tablenet_ir.design.candidate import Candidate
from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.selection import Compare
from tablenet_ir.frontend.topology import Topology
from tablenet_ir.ir.minifloat import Minifloat
from tablenet_ir.ir.types import Scalar
from tablenet_ir.quantize.coding import MOST_CODEBOOK_BITS, Coding
from tablenet_ir.quantize.rounding import NARROW_BITS
from tablenet_ir.quantize.trained import code_bits, codes_read, is_trained
from tablenet_ir.search.layer_sample import LayerSample
from tablenet_ir.search.problem import Problem
from tablenet_ir.search.settings import Settings

# These are stored in the lanes of i8 or i4, and so gain only where the spare bits are put to use.
_ENTRIES_WITH_HEADROOM = ["i7", "i6", "i5", "i3", "i2"]
_BITS_SAVED = (1, 2)  # by a codebook that is as accurate as evenly spaced codes
_MOST_UNASKED_INDEX_BITS = 7  # of a table with a codebook


def candidates(
    problem: Problem, node: g.Linear, bits: Sequence[int], wide: bool
) -> list[Candidate]:
    """Designs that keep to the layer's settings, with `bits` where those leave them open.

    `wide` adds the designs that only a search can judge.
    """
    settings, found = problem.settings[node.name], list[Candidate]()
    for coding in _codings(problem, node, settings, bits, wide):
        for block in _blocks(node, settings):
            sample = LayerSample(problem, node, coding, block, wide)
            if settings.block or settings.conv or not block or not sample.has_offset:
                entries = _entries(problem, settings, coding, wide)
                if not settings.entry and _is_one_bit(problem, node, coding):
                    entries = ["i32"]  # narrower ones are sized for inputs with rounding errors
                if wide and _has_use_for_headroom(problem, node, block) and "i4" in entries[1:]:
                    entries += _ENTRIES_WITH_HEADROOM
                found += sample.candidates(settings, entries)
    return found


def _codings(
    problem: Problem, node: g.Linear, settings: Settings, choices: Sequence[int], wide: bool
) -> Iterator[Coding | Minifloat]:
    topology, name = problem.topology, node.inputs[0]
    stats = problem.calibration.stats.get(name)
    if settings.is_minifloat or (stats is None and name not in topology.own_bits):
        yield Minifloat.parse(settings.format or "binary16", _may_be_negative(problem, name))
        return
    exact_bits = None if settings.bits else _exact_bits(topology, node)
    if settings.bits:
        choices = [max(settings.bits)]
    elif exact_bits:
        choices, wide = [exact_bits], False  # other codings could only lose
    elif name in topology.own_bits and not wide and problem.keeps_own_rounding:
        choices = choices if is_trained(topology) else [min(topology.own_bits[name], 12)]
    forms = [settings.signed == "planes"]
    if wide and not settings.signed and stats is not None and stats.low.min() < 0:
        forms.append(True)
    uniform = not topology.keeps_channels(name)
    scales = [False] if uniform else _scales(problem, node, settings, wide)
    rounding = cast(Any, settings.rounding or "nearest")
    if settings.codebook != "true":
        for bits, centred, per_channel in itertools.product(choices, forms, scales):
            yield Coding(bits, centred, per_channel, uniform, rounding, settings.seed or 0)
    if exact_bits and settings.codebook != "true":
        return
    widths = _codebook_bits(problem, settings, choices, wide)
    for bits, per_channel in itertools.product(widths, scales):
        yield Coding(bits, per_channel=per_channel, uniform=uniform, codebook=True)


def _is_one_bit(problem: Problem, node: g.Linear, coding: Coding | Minifloat) -> bool:
    return isinstance(coding, Coding) and _exact_bits(problem.topology, node) == 1


def _exact_bits(topology: Topology, node: g.Linear) -> int | None:
    """The bits of a layer's input, if it is a trained model's codes or a comparison's results."""
    if source := codes_read(topology, node):
        return code_bits(source)
    return 1 if isinstance(topology.nodes.get(topology.anchor(node.inputs[0])), Compare) else None


def _codebook_bits(
    problem: Problem, settings: Settings, choices: Sequence[int], wide: bool
) -> list[int]:
    """The widths of codebook to try, where evenly spaced codes would have one of `choices`."""
    if settings.codebook == "true":
        most = min(settings.planes or MOST_CODEBOOK_BITS, MOST_CODEBOOK_BITS)
        return sorted({min(bits, most) for bits in choices})
    is_open = not (settings.codebook or settings.bits or settings.planes)
    if not is_open or settings.against_codebook or not problem.samples:
        return []
    if problem.keeps_own_rounding:
        return []
    narrower = choices if wide else [bits - saved for bits in choices for saved in _BITS_SAVED]
    longest = max(settings.chunk or (1,))
    return [bits for bits in narrower if bits * longest <= _MOST_UNASKED_INDEX_BITS]


def _scales(problem: Problem, node: g.Linear, settings: Settings, wide: bool) -> list[bool]:
    """Whether to try a step per channel. It costs narrow entries some of their range."""
    if settings.scales:
        return [settings.scales == "channel"]
    anchor = problem.topology.anchor(node.inputs[0])
    stats = problem.calibration.stats.get(anchor)
    if stats is None or len(stats.low) == 1:
        return [False]
    if anchor in problem.topology.ports:  # firmware prefers one scale, unless features need theirs
        return [anchor in problem.uneven_inputs]
    depthwise = node.groups == len(stats.low)
    is_narrow = settings.entry is not None and Scalar.parse(settings.entry).bits <= NARROW_BITS
    return [True, False] if (wide or is_narrow) and not depthwise else [True]


def _may_be_negative(problem: Problem, name: str) -> bool:
    stats, nodes = problem.calibration.stats.get(name), problem.topology.nodes
    while isinstance(node := nodes.get(name), g.Reshape | g.Transpose | g.Take | g.Pool):
        name = node.inputs[0]
    if isinstance(node, g.Clip) and node.low >= 0:
        return False
    return stats is None or bool(stats.low.min() < 0) or isinstance(node, g.Linear | g.Binary)


def _blocks(node: g.Linear, settings: Settings) -> list[int]:
    if node.geometry is None or node.transposed or settings.conv == "sliding":
        return [0]
    if settings.conv or settings.block:
        return [settings.block or 1]
    # Strides and dilations would fill an overlap-add table with zeros.
    return [0, 1] if max(node.geometry.stride + node.geometry.dilation) == 1 else [0]


def _has_use_for_headroom(problem: Problem, node: g.Linear, block: int) -> bool:
    """Whether the column kernel may run the layer, and so add narrow entries as whole words."""
    has_kernel = problem.target.is_chip and problem.target.tuning.most_list_entries > 0
    return has_kernel and node.groups == 1 and not block and not node.transposed


def _entries(
    problem: Problem, settings: Settings, coding: Coding | Minifloat, wide: bool
) -> list[str]:
    if settings.entry:
        return [settings.entry]
    if isinstance(coding, Minifloat):
        return ["f16" if coding.exponent_bits <= 5 else "f32"]
    if problem.keeps_own_rounding:
        return ["i32"]  # anything less would tip some of the model's own roundings
    if wide:
        return ["i16", "i8", "i4"]
    if coding.bits > 12:
        return ["i32"]
    return ["i16", "i8"] if coding.rounding == "nearest" else ["i16"]
