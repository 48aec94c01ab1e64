"""The order in which a freshly imported graph is simplified."""

from __future__ import annotations

import zlib
from dataclasses import replace

import numpy as np

from tablenet_ir.frontend.graph import (
    Affine,
    Graph,
    Linear,
    Node,
    Quantize,
    Reshape,
    Softmax,
    Transpose,
)
from tablenet_ir.frontend.labels import label_layers
from tablenet_ir.frontend.masks.resolving import resolve_masks
from tablenet_ir.frontend.rewriting import Rule, rewrite
from tablenet_ir.frontend.rules import branches, codes, loops, maps, moves, scales
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.names import Names

TIDYING: list[Rule] = [
    scales.merge_affines,
    scales.merge_clips,
    moves.merge_movement,
    moves.take_from_concat,
    loops.take_last_turn,
    moves.move_constants,
    moves.repeat_after_mapping,
    moves.broadcast_instead_of_repeating,
    moves.sink_padding,
    moves.fold_padding,
    codes.sink_coding,
    codes.drop_repeated_rounding,
    maps.read_logits,
]
FOLDING: list[Rule] = [
    scales.fold_affine_after_linear,
    scales.fold_affine_before_linear,
    scales.bring_affine_to_linear,
]
FUSING: list[Rule] = [maps.fuse_branches, maps.fuse_chain]


def simplify(graph: Graph, logits: bool = False) -> Graph:
    # Scales cancel before weights absorb them, and weights absorb them before tables do.
    with np.errstate(all="ignore"):
        graph = loops.join_loops(rewrite(graph, TIDYING))
        if logits:
            graph = _stop_at_logits(graph)
        graph = rewrite(resolve_masks(graph), TIDYING + FOLDING)
        graph = rewrite(graph, TIDYING + FOLDING + FUSING)
        graph = rewrite(graph, [branches.ignore_unchosen])
    graph = label_layers(_share_weights(graph))
    for layer in (node for node in graph.nodes if isinstance(node, Linear)):
        if not (np.isfinite(layer.weight).all() and np.isfinite(layer.bias).all()):
            raise TableNetError(f"the weights of layer {layer.label} overflow float32 once scaled")
    return graph


def _stop_at_logits(graph: Graph) -> Graph:
    """Outputs that come from a Softmax, perhaps moved or quantized, take its input instead."""
    producers = {node.name: node for node in graph.nodes}
    nodes, shapes, outputs = list(graph.nodes), dict(graph.shapes), []
    names = Names(shapes)
    for port in graph.outputs:
        tail: list[Node] = []
        node = producers.get(port.tensor)
        while isinstance(node, Reshape | Transpose | Quantize | Affine):
            tail.insert(0, node)
            node = producers.get(node.inputs[0])
        kinds = {type(step) for step in tail}
        if isinstance(node, Softmax) and (Quantize in kinds or Affine not in kinds):
            source = node.inputs[0]
            for step in tail:
                if isinstance(step, Reshape | Transpose):
                    nodes.append(replace(step, name=names.fresh(step.name), inputs=(source,)))
                    source = nodes[-1].name
                    shapes[source] = shapes[step.name]
            dtype = port.dtype if port.dtype.kind == "f" else np.dtype(np.float32)
            port = replace(port, tensor=source, dtype=dtype)
        outputs.append(port)
    return Graph(graph.inputs, tuple(nodes), tuple(outputs), shapes)


def _share_weights(graph: Graph) -> Graph:
    """The steps of an unrolled layer hold one array, which lets lowering share their tables."""
    seen: dict[tuple[object, ...], Array] = {}
    nodes = []
    for node in graph.nodes:
        if isinstance(node, Linear):
            weight = np.ascontiguousarray(node.weight)
            first = seen.setdefault((node.label, weight.shape, zlib.crc32(weight.data)), weight)
            node = replace(node, weight=first if np.array_equal(first, weight) else weight)
        nodes.append(node)
    return replace(graph, nodes=tuple(nodes))
