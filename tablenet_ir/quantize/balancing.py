"""Rewrites the layers whose input spans more than fixed-point codes can hold.

A rewritten graph computes the same function, from nodes that lowering already knows. Each rewrite
is first tried on the float graph, and is made only if the outputs gain much from it:

- *Own steps.* A layer that reads rearranged codes cannot have a step per channel. Its input is
  quantized after the rearranging instead, so that a narrow channel is not lost.
- *Normalising.* A layer is linear, so `W x = p * W (x / p)`, where `p` is the peak of `x`. Loud and
  quiet samples then get the same precision.
- *A sum of logarithms.* A filter bank on a power spectrum needs each output to the same relative
  precision. Its few positive weights are applied one by one, without a layer.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.running import Change
from tablenet_ir.frontend.topology import Topology
from tablenet_ir.quantize.calibration import Calibration, Stats, quiet_share
from tablenet_ir.quantize.coding import Coding
from tablenet_ir.quantize.effects import Probe, rounding_to
from tablenet_ir.quantize.grid_choice import calibrated_grid, choose_grid
from tablenet_ir.quantize.roles import has_own_codes, has_uneven_gains
from tablenet_ir.support.arrays import Array, Shape, compact, thinned
from tablenet_ir.support.names import Names

_BITS = 12  # a layer is rewritten only if even this many bits are too few
_TOLERATED = 10 ** (-46 / 10)  # the distortion that the default design aims at
_WORTHWHILE = 1 / 4  # a rewrite has to leave less than this share of the distortion
_USUAL_BITS = 8
# An input may take about half of that distortion before it gives up having one scale.
_INPUT_TOLERATED = 10 ** (-48.5 / 10)
_QUIET = 1 / 16  # of the peak; data below it has lost four bits
_MOST_TERMS = 2**14  # in the sums of logarithms for one vector
_LEAST_PEAK = 2.0**-40  # of the peak that calibration saw; keeps silence from dividing by zero
_JUDGED_ELEMENTS = 2**18  # of a normalised input, to choose its grid on


@dataclass(frozen=True)
class Balanced:
    """A rewritten graph. `layers` gives the new names of the layers that were renamed.

    Of its new nodes, the `wide` ones need logarithms, and the `normalised` ones lie within ±1.
    """

    graph: g.Graph
    wide: frozenset[str]
    normalised: frozenset[str]
    layers: dict[str, str]


def needs_channel_steps(probe: Probe, calibration: Calibration, name: str) -> bool:
    """Whether the outputs gain much if an input's codes have a step for each channel."""
    if not calibration.stats[name].has_narrow_channel:
        return False

    def distortion(per_channel: bool) -> float:
        grid = calibrated_grid(calibration, name, Coding(_USUAL_BITS, per_channel=per_channel))
        return probe.distortion({name: probe.afterwards(name, grid.round)})

    together = distortion(per_channel=False)
    return together > _INPUT_TOLERATED and distortion(per_channel=True) < _WORTHWHILE * together


def balance_layers(
    probe: Probe, calibration: Calibration, pinned: Collection[str] = ()
) -> Balanced | None:
    """The rewritten graph, or None if no layer needs it. `pinned` layers have to stay layers."""
    topology = probe.topology
    suspects = [tied for tied in topology.ties if _is_suspect(topology, calibration, tied[0])]
    plain = [_as_they_are(probe, calibration, tied) for tied in suspects]
    rewrites: dict[str, Callable[[_Writer, g.Linear], None]] = {}
    for at, least in probe.culprits(plain, _TOLERATED):
        tied, first = suspects[at], suspects[at][0]
        options = [(_Writer.own_steps, partial(_with_own_steps, calibration))]
        options.append((_Writer.normalised, partial(_normalised, probe)))
        for rewrite, simulate in options:
            if least > _TOLERATED:
                found = probe.distortion({node.name: simulate(node) for node in tied})
                if found < _WORTHWHILE * least:
                    least = found
                    rewrites.update({node.name: rewrite for node in tied})
        if least > _TOLERATED and first.name not in pinned and _is_filter_bank(calibration, first):
            rewrites.update({node.name: _Writer.sum_of_logarithms for node in tied})
    if not rewrites:
        return None
    writer = _Writer(topology.graph, calibration)
    for node in topology.graph.nodes:
        if isinstance(node, g.Linear) and node.name in rewrites:
            rewrites[node.name](writer, node)
        else:
            writer.nodes.append(node)
    graph = replace(topology.graph, nodes=tuple(writer.nodes), shapes=writer.shapes)
    normalised = frozenset(level for level, _ in writer.levelled.values())
    return Balanced(graph, frozenset(writer.wide), normalised, writer.layers)


def _shares_steps(topology: Topology, node: g.Linear) -> bool:
    """Whether the layer's channels are not those of the tensor that is quantized for it."""
    name, shapes = node.inputs[0], topology.graph.shapes
    return not topology.keeps_channels(name) or shapes[topology.anchor(name)] != shapes[name]


def _is_suspect(topology: Topology, calibration: Calibration, node: g.Linear) -> bool:
    """A quick look at a layer's input, which spares most layers a trial."""
    name = node.inputs[0]
    if has_own_codes(topology, name):
        return False
    stats = calibration.stats[name]
    if stats.overshoot > 1 or (stats.has_narrow_channel and _shares_steps(topology, node)):
        return True
    if has_uneven_gains(topology, name):
        return True
    sizes = np.abs(stats.rows)
    if not _is_filter_bank(calibration, node):
        sizes = sizes.max(axis=1) if _acts_on_vectors(node) else stats.peaks
    return quiet_share(sizes, stats.peak) < _QUIET


def _acts_on_vectors(node: g.Linear) -> bool:
    """Whether each output position reads just the same position of the input."""
    geometry = node.geometry
    return geometry is None or not (
        geometry.taps > 1 or max(geometry.stride) > 1 or any(geometry.pad)
    )


def _is_filter_bank(calibration: Calibration, node: g.Linear) -> bool:
    if node.groups > 1 or not _acts_on_vectors(node) or calibration.stats[node.inputs[0]].is_signed:
        return False
    terms = len(node.weight) * np.count_nonzero(node.weight, axis=1).max()
    return bool(node.weight.min() >= 0 and 0 < terms <= _MOST_TERMS)


def _peak_axes(node: g.Linear, rank: int) -> tuple[int, ...]:
    return (rank,) if _acts_on_vectors(node) else tuple(range(rank, 0, -1))


def _as_they_are(
    probe: Probe, calibration: Calibration, tied: Sequence[g.Linear]
) -> dict[str, Change]:
    """The layers' inputs rounded where lowering would round them."""
    changes = {}
    for node in tied:
        anchor = probe.topology.anchor(node.inputs[0])
        coding = Coding(_BITS, per_channel=probe.topology.keeps_channels(node.inputs[0]))
        grid = calibrated_grid(calibration, anchor, coding)
        changes[anchor] = probe.afterwards(anchor, rounding_to(grid, calibration.stats[anchor]))
    return changes


def _with_own_steps(calibration: Calibration, node: g.Linear) -> Change:
    name = node.inputs[0]
    grid = calibrated_grid(calibration, name, Coding(_BITS, per_channel=True))
    rounding = rounding_to(grid, calibration.stats[name])
    return lambda x: node.evaluate(rounding(x))


def _normalised(probe: Probe, node: g.Linear) -> Change:
    def peaks(x: Array) -> Array:
        found = np.abs(x).max(axis=_peak_axes(node, x.ndim - 1), keepdims=True)
        return np.where(found > 0, found, 1)

    clean = probe.clean[node.inputs[0]]
    stats = replace(Stats.of(clean / peaks(clean)), limit=1.0)
    stats = replace(stats, rows=thinned(stats.rows, max(_JUDGED_ELEMENTS // len(stats.low), 1)))
    grid = choose_grid(stats, Coding(_BITS, per_channel=True))
    return lambda x: node.evaluate(grid.round(x / peaks(x)) * peaks(x))


class _Writer:
    """Collects the nodes of the new graph. Each rewrite ends in the layer's own tensor."""

    def __init__(self, graph: g.Graph, calibration: Calibration) -> None:
        self.shapes, self.names = dict(graph.shapes), Names(graph.shapes)
        self.calibration = calibration
        self.nodes: list[g.Node] = []
        self.wide: set[str] = set()
        self.layers: dict[str, str] = {}
        # By tensor and axes: the tensor over its peak, and the peak. Layers share them.
        self.levelled: dict[tuple[str, tuple[int, ...]], tuple[str, str]] = {}

    def _add(self, node: g.Node, shape: Shape, wide: bool = False) -> str:
        """Add a node under a fresh name like its own."""
        node = replace(node, name=self.names.fresh(node.name))
        self.nodes.append(node)
        self.shapes[node.name] = shape
        if wide:
            self.wide.add(node.name)
        return node.name

    def own_steps(self, node: g.Linear) -> None:
        (x,) = node.inputs
        # A Clip hands on no codes, so its result is the tensor that is quantized.
        kept = self._add(g.Clip(x, (x,), -math.inf, math.inf), self.shapes[x])
        self.nodes.append(replace(node, inputs=(kept,)))
        self.wide.add(kept)

    def normalised(self, node: g.Linear) -> None:
        (x,), stem, result = node.inputs, node.name, self.shapes[node.name]
        key = x, _peak_axes(node, len(self.shapes[x]))
        if key not in self.levelled:
            self.levelled[key] = self._over_peak(*key)
        level, peak = self.levelled[key]
        layer = replace(node, name=f"{stem}.sum", inputs=(level,), bias=np.zeros_like(node.bias))
        self.layers[stem] = self._add(layer, result)
        scaled = g.Binary(f"{stem}.scaled", (self.layers[stem], peak), "multiply")
        self._finish(node, self._add(scaled, result, wide=True))

    def _over_peak(self, x: str, axes: tuple[int, ...]) -> tuple[str, str]:
        """A tensor divided by its peak along the axes, and that peak."""
        shape = self.shapes[x]
        peak = self._add(g.Map(f"{x}.size", (x,), np.abs, "abs"), shape, wide=True)
        for axis in axes:
            shape = (*shape[: axis - 1], 1, *shape[axis:])
            peak = self._add(g.Reduce(f"{x}.peak", (peak,), "max", axis), shape)
        least = max(_LEAST_PEAK * self.calibration.stats[x].peak, float(np.finfo(np.float32).tiny))
        peak = self._add(g.Clip(f"{x}.peak", (peak,), least, math.inf), shape)
        gain = g.Map(f"{x}.gain", (peak,), np.reciprocal, "reciprocal")
        level = g.Binary(f"{x}.level", (x, self._add(gain, shape, wide=True)), "multiply")
        return self._add(level, self.shapes[x], wide=True), peak

    def sum_of_logarithms(self, node: g.Linear) -> None:
        (x,), stem = node.inputs, node.name
        *positions, _ = self.shapes[x]
        count = int(np.count_nonzero(node.weight, axis=1).max())
        places = np.argsort(node.weight == 0, axis=1, kind="stable")[:, :count]
        weights = np.take_along_axis(node.weight, places, axis=1).astype(np.float64)
        terms, axis = (*positions, *places.shape), len(positions) + 1
        steps: list[tuple[g.Node, Shape]] = [
            (g.Map("size", (), np.abs, "abs"), self.shapes[x]),
            (g.Take("terms", (), axis, tuple(places.ravel().tolist())), (*positions, places.size)),
            (g.Reshape("terms", (), terms), terms),
            (g.Affine("weighted", (), weights, np.zeros(())), terms),
            (g.Reduce("sum", (), "sum", axis + 1), (*terms[:-1], 1)),
            (g.Reshape("sum", (), self.shapes[stem]), self.shapes[stem]),
            # The sum is taken in logarithms only if a wide node reads it.
            (g.Map("size", (), np.abs, "abs"), self.shapes[stem]),
        ]
        for step, shape in steps:
            step = replace(step, name=f"{stem}.{step.name}", inputs=(x,))
            x = self._add(step, shape, wide=isinstance(step, g.Map))
        self._finish(node, x)

    def _finish(self, node: g.Linear, total: str) -> None:
        bias = compact(node.bias.astype(np.float64))
        self.nodes.append(g.Affine(node.name, (total,), np.ones(()), bias))
