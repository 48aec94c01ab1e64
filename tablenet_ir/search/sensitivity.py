"""How much of the noise in a layer reaches the model's outputs, measured on the float graph."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.quantize.calibration import batch_size
from tablenet_ir.quantize.codebooks import rounded
from tablenet_ir.quantize.coding import Coding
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
        sizes = {name: math.prod(shape) for name, shape in graph.shapes.items()}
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

    def of_inputs(self, codings: Mapping[g.Linear, Coding]) -> float:
        """The distortion when these layers read their inputs as codes."""

        def run(node: g.Linear, x: Array) -> Array:
            calibration = self.problem.calibration
            return node.evaluate(rounded(calibration, node.inputs[0], codings[node], x))

        return self._distortion(list(codings), run)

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

        return self._distortion(tied, run) / max(float(np.mean(local)), 1e-30)

    def _distortion(
        self, layers: Sequence[g.Linear], run: Callable[[g.Linear, Array], Array]
    ) -> float:
        changed: dict[str, Array] = {}
        disturbed = {node.name for node in layers}
        with np.errstate(all="ignore"):
            for node in self.problem.graph.nodes:
                xs = [changed.get(name, self.clean[name]) for name in node.inputs]
                if isinstance(node, g.Linear) and node.name in disturbed:
                    changed[node.name] = run(node, xs[0]).astype(np.float32, copy=False)
                elif any(name in changed for name in node.inputs):
                    changed[node.name] = node.evaluate(*xs).astype(np.float32, copy=False)
        shares = []
        for name in self.scores:
            clean = self.clean[name].astype(np.float64)
            error = np.nan_to_num(changed.get(name, clean) - clean, posinf=1e30, neginf=-1e30)
            shares.append(np.square(error).sum() / max(np.square(clean).sum(), 1e-30))
        return float(np.mean(shares))
