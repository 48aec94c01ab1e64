"""Makes calibration meet the rows of an embedding that the samples do not fetch.

A few hundred samples hold a small part of a vocabulary. Ranges that cover only those rows would
saturate on the others, so the graph is also run with rows from the whole table in their place.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.integers import Lookup
from tablenet_ir.support.arrays import Array


@dataclass(frozen=True, eq=False)
class _AnyRows(Lookup):
    """Ignores the indices. Up to half its rows are those that reach furthest, the rest random."""

    def evaluate(self, *xs: Array) -> Array:
        rng, count = np.random.default_rng(0), xs[0].size
        chosen, furthest = rng.integers(len(self.rows), size=count), _furthest(self.rows)
        furthest = furthest[: (count + 1) // 2]
        chosen[: len(furthest)] = furthest
        return np.asarray(self.rows[rng.permutation(chosen).reshape(xs[0].shape[:-1])])


def _furthest(rows: Array) -> Array:
    """The rows that hold the extreme of some column, the largest first."""
    found = np.unique([rows.argmin(axis=0), rows.argmax(axis=0)])
    return np.asarray(found[np.argsort(-np.abs(rows[found]).max(axis=1))])


def with_other_rows(graph: g.Graph, batch: Sequence[Array]) -> Iterator[tuple[str, Array]]:
    """Further values of the tensors that follow from embeddings, as batches."""
    nodes, affected = [], set[str]()
    for node in graph.nodes:
        if isinstance(node, Lookup) and node.rows.dtype.kind == "f":
            yield node.name, node.rows[_furthest(node.rows)]
            node = _AnyRows(node.name, node.inputs, node.rows)
        if isinstance(node, _AnyRows) or affected.intersection(node.inputs):
            affected.add(node.name)
        nodes.append(node)
    if affected:
        tensors = replace(graph, nodes=tuple(nodes)).trace(batch)
        yield from ((name, x) for name, x in tensors if name in affected and np.isfinite(x).all())
