"""Measures on the float graph what a rounding somewhere inside it does to the outputs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.running import Change, Changes, rerun
from tablenet_ir.frontend.topology import Topology
from tablenet_ir.quantize.calibration import Stats, batch_size
from tablenet_ir.quantize.grids import Grid
from tablenet_ir.support.arrays import Array, thinned

_HELD_ELEMENTS = 2**25  # of all tensors together
_MOST_SAMPLES = 256
_FEWEST_SAMPLES = 4
_LARGEST_ERROR = 1e30  # stands for NaN and infinity


class Probe:
    """Runs the float graph on some samples, with some of its nodes changed.

    The *distortion* of a change is the error's energy over the signal's, in the output where that
    is greatest. Nothing is run until it is first asked for.
    """

    def __init__(self, topology: Topology, samples: Sequence[Array]) -> None:
        self.topology, self._samples = topology, samples

    @cached_property
    def clean(self) -> dict[str, Array]:
        """Every tensor of the unchanged graph."""
        graph = self.topology.graph
        elements = sum(map(graph.size, graph.shapes))
        count = min(_HELD_ELEMENTS // elements, batch_size(graph), _MOST_SAMPLES)
        samples = [thinned(x, max(count, _FEWEST_SAMPLES)) for x in self._samples]
        with np.errstate(all="ignore"):
            return dict(graph.trace(samples))

    @cached_property
    def _scored(self) -> list[str]:
        """The outputs. A class number moves in jumps, so the scores behind it count instead."""
        names = []
        for port in self.topology.graph.outputs:
            node = self.topology.nodes.get(self.topology.anchor(port.tensor))
            is_class = isinstance(node, g.Reduce) and node.kind == "argmax"
            names.append(node.inputs[0] if node and is_class else port.tensor)
        return [self.topology.scores_behind(name) for name in names]

    def afterwards(self, name: str, rounding: Callable[[Array], Array]) -> Change:
        """The change that computes a tensor as usual and then rounds it."""
        node = self.topology.nodes.get(name)
        return rounding if node is None else lambda *xs: rounding(node.evaluate(*xs))

    def changed(self, changes: Changes) -> dict[str, Array]:
        """The tensors outside loops that the changes reach, with their new values."""
        with np.errstate(all="ignore"):
            return rerun(self.topology.graph, self.clean, changes)

    def outputs(self, changes: Changes) -> list[Array]:
        """The graph's outputs after the changes."""
        tensors = self.clean | self.changed(changes)
        return [tensors[port.tensor] for port in self.topology.graph.outputs]

    def distortion(self, changes: Changes) -> float:
        clean, changed = self.clean, self.changed(changes)
        with np.errstate(all="ignore"):
            scored = (name for name in self._scored if name in changed)
            return max((_error_share(changed[name], clean[name]) for name in scored), default=0.0)

    def culprits(self, groups: Sequence[Changes], tolerated: float) -> Iterator[tuple[int, float]]:
        """The place and distortion of each group of changes that alone does more than is tolerated.

        Groups are tried together and then by halves, so harmless ones take few runs.
        """
        pending = [range(len(groups))] if groups else []
        while pending:
            part = pending.pop()
            together = {name: change for at in part for name, change in groups[at].items()}
            if (found := self.distortion(together)) <= tolerated:
                continue
            if len(part) == 1:
                yield part[0], found
            else:
                pending += [part[len(part) // 2 :], part[: len(part) // 2]]


def _error_share(changed: Array, clean: Array) -> float:
    exact = np.where(np.isfinite(clean), clean, 0).astype(np.float64)
    error = np.nan_to_num(
        np.where(np.isfinite(clean), changed - exact, 0),
        nan=_LARGEST_ERROR,
        posinf=_LARGEST_ERROR,
        neginf=_LARGEST_ERROR,
    )
    return float(np.square(error).sum() / (np.square(exact).sum() or 1.0))


def rounding_to(grid: Grid, stats: Stats) -> Callable[[Array], Array]:
    """What a grid does to new data.

    A grid always covers the samples that it was chosen on. New samples from a heavy tail go
    further, which shows on the known ones if the grid's range is shortened in proportion. The
    overshoot counts twice, because a single sample that is cut off can spoil a whole batch.
    """
    if (overshoot := stats.overshoot**2) == 1:
        return grid.round
    low, high = ((grid.step * end + grid.origin) / overshoot for end in (grid.low, grid.high))
    low, high = np.minimum(low, grid.pivot), np.maximum(high, grid.pivot)
    return lambda x: grid.round(np.clip(x, low, high).astype(np.float32))
