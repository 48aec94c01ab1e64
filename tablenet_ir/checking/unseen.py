"""Whether the samples that calibrated a program say how it will do on others.

They never exceed the ranges that were fitted to them, so they cannot show saturation. Where the
data has heavy tails, or there is little of it, the compiler therefore rehearses: it calibrates a
second program on half of the samples, and checks that one on the other half.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.running import Change
from tablenet_ir.frontend.topology import Topology
from tablenet_ir.quantize.effects import Probe
from tablenet_ir.search.original import agreements
from tablenet_ir.support.arrays import Array

_REACH = 0.25  # of a range; about how far calibration extends it beyond the samples
_AMPLE_SAMPLES = 128  # past this, the range of ordinary data hardly grows
_RESTING_SHARE = 0.1
_SAFE_DB = 33.0  # if saturation alone leaves this much, nothing is rehearsed
_UNBOUNDED = np.array(np.inf, np.float32)


def risky_half(topology: Topology, samples: Sequence[Array]) -> Array | None:
    """The positions of half of the samples, if the other half's ranges would not hold them.

    This costs a few runs of the float graph, where a rehearsal costs a second compilation.
    """
    if len(samples[0]) < 2:
        return None
    halves = np.array_split(np.random.default_rng(0).permutation(len(samples[0])), 2)
    first, second = (Probe(topology, [x[half] for x in samples]) for half in halves)
    # A probe of a large model holds only some of its half, and so sees shorter ranges.
    held = len(first.clean[topology.graph.inputs[0].tensor])
    reach = _REACH * (
        1 + math.log2(min(len(halves[0]), _AMPLE_SAMPLES) / min(held, _AMPLE_SAMPLES))
    )
    grades = [_grade_within(first, second, reach), _grade_within(second, first, reach)]
    return halves[int(np.argmin(grades))] if min(grades) < _SAFE_DB else None


def _grade_within(probe: Probe, other: Probe, reach: float) -> float:
    """How good a probe's outputs are when operands stop at the ranges that another one saw."""

    def range_of(name: str) -> tuple[Array, Array]:
        if isinstance(probe.topology.nodes.get(probe.topology.anchor(name)), g.Last):
            return -_UNBOUNDED, _UNBOUNDED  # it was held as it left its loop
        return _likely_range(other.clean[name], reach)

    def saturating(node: g.Node) -> Change:
        ranges = list(map(range_of, node.inputs))

        def evaluate(*operands: Array) -> Array:
            pairs = zip(operands, ranges, strict=True)
            return node.evaluate(*(x.clip(*ends) for x, ends in pairs))

        return evaluate

    graph = probe.topology.graph
    changes = {node.name: saturating(node) for node in graph.nodes if _reads_codes(node)}
    found = agreements(graph, probe.outputs(changes), probe.outputs({}))
    return min(output.grade for output in found)


def _reads_codes(node: g.Node) -> bool:
    """Whether a node's operands are held within a calibrated range."""
    if isinstance(node, g.Binary):
        return node.kind == "multiply"
    return isinstance(node, g.Linear | g.Map | g.Pool | g.Reduce | g.Last)


def _likely_range(seen: Array, reach: float) -> tuple[Array, Array]:
    """About the range that calibration on `seen` would give each channel."""
    rows = seen.reshape(-1, seen.shape[-1] if seen.ndim > 1 else 1)
    low, high = rows.min(axis=0), rows.max(axis=0)
    # A channel that often rests, as after a ReLU, shows its range poorly and takes the tensor's.
    rests = np.mean((rows == low) | (rows == 0), axis=0) > _RESTING_SHARE
    low, high = np.where(rests, low.min(), low), np.where(rests, high.max(), high)
    margin = np.nan_to_num(reach * (high - low))
    return low - margin, high + margin
