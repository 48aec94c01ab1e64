"""Short, unique names for the layers of a model."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise

from tablenet_ir.frontend.graph import Graph, Linear
from tablenet_ir.support.names import Names

_READABLE = re.compile(r"[A-Za-z][A-Za-z0-9_.]{0,39}")
_WEIGHT = re.compile(r"(.+?)[._/](?:weights?|kernel|[Ww])(?::0|_0)?(?:_quantized)?")
_LAYER_SCOPE = re.compile(r"[a-z0-9_]*(conv|dense|fc)[a-z0-9_]*")
_AUTOMATIC = re.compile(r"(?i)node_.*|n?_?\d*|(QLinear|Q|Fused)?(Conv|Gemm|MatMul)(_.*|\d*)")


def suggest_label(weight: str, node: str) -> str:
    """A label from the names of a layer's weight and node, or "" where neither says anything."""
    match = _WEIGHT.fullmatch(weight)
    candidates = [match[1] if match else "", _from_node(node)]
    return next((name for name in candidates if _READABLE.fullmatch(name)), "")


def _from_node(name: str) -> str:
    if name.startswith("/"):
        # PyTorch gives the modules around the node, and repeats a parent in its children's names.
        path = [*name.split("/")[1:-1], ""]
        return ".".join(p for p, child in pairwise(path) if not child.startswith(f"{p}."))
    # TensorFlow gives the scopes. Where it has fused several nodes, the layer comes last.
    *scopes, last = name.split(";")[-1].split("/")
    if scopes:
        return next(filter(_LAYER_SCOPE.fullmatch, reversed(scopes)), scopes[-1])
    return "" if _AUTOMATIC.fullmatch(last) else last


def label_layers(graph: Graph) -> Graph:
    """Number the layers that have no label, and those that share one."""
    layers = [node for node in graph.nodes if isinstance(node, Linear)]
    names = Names(separator="_")
    counts: Counter[str] = Counter()
    labelled = {}
    for layer in layers:
        positions = graph.shapes[layer.name][:-1]
        kind = "conv" if layer.geometry or (len(positions) > 1 and max(positions) > 1) else "fc"
        counts[kind] += 1
        label = names.fresh(layer.label or f"{kind}{counts[kind]}")
        labelled[layer.name] = replace(layer, label=label)
    return replace(graph, nodes=tuple(labelled.get(node.name, node) for node in graph.nodes))
