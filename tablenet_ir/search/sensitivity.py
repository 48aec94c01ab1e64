"""How much of the noise in a layer reaches the model's outputs, measured on the float graph."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.running import Change, rerun
from tablenet_ir.frontend.topology import CARRIERS
from tablenet_ir.quantize.calibration import batch_size
from tablenet_ir.quantize.codebooks import rounded
from tablenet_ir.quantize.coding import Coding
from tablenet_ir.quantize.roles import has_uneven_gains, shown_tensors
from tablenet_ir.search.problem import Problem
from tablenet_ir.support.arrays import Array, thinned

_WORK = 4e10  # multiply-adds for one pass per layer
_HELD_ELEMENTS = 2**26
_WEIGHT_NOISE = 0.01  # of a channel's largest weight


def score_tensors(problem: Problem) -> list[str]:
    """The outputs, or the logits behind them, which move smoothly where the outputs do not."""
    names = []
    for port in problem.graph.outputs:
        name = found = port.tensor
        while (node := problem.topology.nodes.get(name)) and len(node.inputs) == 1:
            if isinstance(node, g.Linear):
                break
            name = node.inputs[0]
            if isinstance(node, g.Softmax) or (
                isinstance(node, g.Reduce) and node.kind == "argmax"
            ):
                found = name
        names.append(problem.topology.scores_behind(found))
    return list(dict.fromkeys(names))


class Sensitivity:
    """Distortion is the error's energy over that of the scores, averaged over the score tensors."""

    def __init__(self, problem: Problem) -> None:
        self.problem, graph = problem, problem.graph
        self.scores = score_tensors(problem)
        sizes = {name: graph.size(name) for name in graph.shapes}
        work = sum(sizes[n.name] * (n.weight.shape[1] + 100) for n in problem.topology.layers)
        count = min(
            _WORK / max(work * len(problem.topology.ties), 1),
            _HELD_ELEMENTS / sum(sizes.values()),
            4 * batch_size(graph),
            512,
        )
        samples = [thinned(x, max(int(count), 1)) for x in problem.samples]
        with np.errstate(all="ignore"):
            self.clean = dict(graph.trace(samples))

    def of_inputs(self, codings: Mapping[g.Linear, Coding], at_anchors: bool = False) -> float:
        """The distortion when these layers read their inputs as codes.

        With `at_anchors`, it includes what the rounding does on other ways to the outputs.
        """
        calibration, topology = self.problem.calibration, self.problem.topology
        early = {
            self._early[node.name]: coding.fine
            for node, coding in codings.items()
            if at_anchors and node.name in self._early
        }

        def run(node: g.Linear, x: Array) -> Array:
            if topology.anchor(node.inputs[0]) in early and not codings[node].codebook:
                return node.evaluate(x)
            return node.evaluate(rounded(calibration, node.inputs[0], codings[node], x))

        roundings = {name: partial(rounded, calibration, name, early[name]) for name in early}
        return self._distortion(list(codings), run, roundings)

    @cached_property
    def _early(self) -> dict[str, str]:
        """The anchors whose rounding does more harm than that of a layer's own input shows.

        A skip connection reads the same codes as the layer, and uneven gains between the anchor and
        the layer magnify some of the steps. The first layer that reads an anchor answers for it.
        """
        topology, found = self.problem.topology, dict[str, str]()
        others = (n for n in topology.graph.nodes if not isinstance(n, (g.Linear, *CARRIERS)))
        shared = {topology.anchor(name) for node in others for name in node.inputs}
        shared -= shown_tensors(topology) | topology.carried  # these are held with more bits
        for node in topology.layers:
            name, anchor = node.inputs[0], topology.anchor(node.inputs[0])
            if anchor in shared or has_uneven_gains(topology, name):
                found.setdefault(anchor, node.name)
        return {layer: anchor for anchor, layer in found.items()}

    def entry_gain(self, tied: Sequence[g.Linear]) -> float:
        """Distortion per unit of noise that comes from rounded weights."""
        first, rng = tied[0], np.random.default_rng(0)
        size = _WEIGHT_NOISE * np.abs(first.weight).max(axis=1, keepdims=True)
        noise = rng.standard_normal(first.weight.shape, np.float32) * size
        errors = replace(first, weight=noise, bias=np.zeros_like(first.bias))
        local = []

        def run(node: g.Linear, x: Array) -> Array:
            error = errors.evaluate(x)
            rows = error.reshape(-1, error.shape[-1])
            if len(rows) > 1:
                error = error - rows.mean(axis=0)  # bias correction takes the mean out
            local.append(float(np.square(error).sum()) / len(rows))
            return np.asarray(node.evaluate(x) + error)

        return self._distortion(tied, run, {}) / max(float(np.mean(local)), 1e-30)

    def _distortion(
        self,
        layers: Sequence[g.Linear],
        run: Callable[[g.Linear, Array], Array],
        roundings: Mapping[str, Callable[[Array], Array]],
    ) -> float:
        """`run` computes the `layers`, and `roundings` apply to the tensors of those names."""
        changes: dict[str, Change] = {node.name: partial(run, node) for node in layers}
        for name, rounding in roundings.items():
            node = self.problem.topology.nodes.get(name)
            before = node and changes.get(name, node.evaluate)
            changes[name] = partial(_rounded_after, before, rounding) if before else rounding
        with np.errstate(all="ignore"):
            changed = rerun(self.problem.graph, self.clean, changes)
        shares = []
        for name in self.scores:
            clean = self.clean[name].astype(np.float64)
            error = np.nan_to_num(changed.get(name, clean) - clean, posinf=1e30, neginf=-1e30)
            shares.append(np.square(error).sum() / max(np.square(clean).sum(), 1e-30))
        return float(np.mean(shares))


def _rounded_after(compute: Change, rounding: Change, *xs: Array) -> Array:
    return rounding(compute(*xs).astype(np.float32, copy=False))
