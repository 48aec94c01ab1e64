"""Pairs inputs and outputs of a model as states, as `--state INPUT=OUTPUT` asks."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

import onnx

from tablenet_ir.frontend.graph import Graph, Port, Reshape
from tablenet_ir.frontend.signature import Declared, declare, true_inputs
from tablenet_ir.support.errors import TableNetError, suggest
from tablenet_ir.support.names import Names


def check_state_names(
    graph: onnx.GraphProto, state: Mapping[str, str], fixed: Collection[str]
) -> None:
    """`state` gives the name of an output for some of the inputs. `--const` names the `fixed`."""
    inputs = [value.name for value in true_inputs(graph) if value.name not in fixed]
    outputs = [value.name for value in graph.output]
    for given, returned in state.items():
        if given in outputs and returned in inputs and given not in inputs:
            raise TableNetError(f"--state takes the input first, as in --state {returned}={given}")
        if given in fixed:
            raise TableNetError(f"the input {given!r} is named by both --state and --const")
        _check_name("input", given, inputs)
        _check_name("output", returned, outputs)
        if list(state.values()).count(returned) > 1:
            raise TableNetError(f"--state names the output {returned!r} twice")
    if state and state.keys() >= set(inputs):
        raise TableNetError("--state names every input; one has to be left for the frames")


def _check_name(kind: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        hint = suggest(str(name), known) or f"; it has {', '.join(map(repr, known))}"
        raise TableNetError(f"--state: the model has no {kind} {name!r}{hint}")


def sizes_of_one_call(graph: onnx.GraphProto, state: Collection[str]) -> dict[str, int]:
    """Symbolic sizes that are 1 because a call takes one frame of one stream.

    They are needed where the inputs share no batch axis, as with a frame of the shape
    [steps, batch, 4] and a state of the shape [1, batch, 6].
    """
    shaped = [x for x in true_inputs(graph) if x.type.tensor_type.HasField("shape")]
    inputs = [declare(x) for x in shaped]
    leading = {x.sizes[0] for x in inputs if x.name not in state and x.batch_axis == 0}
    states = [x for x in inputs if x.name in state]
    if all(_may_share_a_batch(x, leading) for x in states):
        return {}
    in_states = {size for x in states for size in x.sizes}
    return {size: 1 for size in leading | in_states if isinstance(size, str)}


def _may_share_a_batch(x: Declared, batches: Collection[int | str]) -> bool:
    if x.batch_axis is None:
        return False
    size = x.sizes[x.batch_axis]
    return x.batch_axis == 0 or size in batches or size == f"{x.name}:{x.batch_axis}"


def with_states(graph: Graph, state: Mapping[str, str]) -> Graph:
    """The graph in which each state's output names its input, and has that input's shape."""
    fed = {state[port.name]: port for port in graph.inputs if port.name in state}
    nodes, shapes, outputs = list(graph.nodes), dict(graph.shapes), []
    for port in graph.outputs:
        if given := fed.get(port.name):
            _check_alike(given, port)
            tensor = port.tensor
            if port.shape != given.shape:
                tensor = Names(shapes).fresh(port.name)
                nodes.append(Reshape(tensor, (port.tensor,), given.shape))
                shapes[tensor] = given.shape
            port = replace(given, name=port.name, tensor=tensor, state=given.name)
        outputs.append(port)
    return replace(graph, nodes=tuple(nodes), outputs=tuple(outputs), shapes=shapes)


def _check_alike(given: Port, returned: Port) -> None:
    """The two may differ only in axes of length 1."""
    first, second = ((p.dtype, [n for n in p.shape if n != 1]) for p in (given, returned))
    if first != second:
        raise TableNetError(
            f"--state {given.name}={returned.name} needs one type and shape, but the input is "
            f"{given.dtype}{list(given.shape)} and the output {returned.dtype}"
            f"{list(returned.shape)}"
        )
