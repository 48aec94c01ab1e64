"""Puts a model's preprocessing into the model, so that it takes raw pixels or readings."""

from __future__ import annotations

import numpy as np
import onnx

from tablenet_ir.frontend.loading import ModelSource, all_nodes, load_model
from tablenet_ir.frontend.signature import Declared, declare, true_inputs
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.names import Names

_FIRST_IR_VERSION_WITH_PLAIN_INITIALIZERS = 4
_FIRST_OPSET_THAT_BROADCASTS = 7


def with_raw_input(model: ModelSource, scale: object, mean: object, std: object) -> ModelSource:
    """A copy of the model that starts with `(x * scale - mean) / std` on its first input.

    Each is None, a number, one number per channel, or text such as "1/255" or "0.5,0.4,0.4".
    If all are None, the model itself is returned.
    """
    if scale is None and mean is None and std is None:
        return model
    copy = onnx.ModelProto()
    copy.CopyFrom(load_model(model))
    graph = copy.graph
    if not (inputs := true_inputs(graph)):
        raise TableNetError("the model has no inputs")
    x = declare(inputs[0])
    if x.dtype.kind != "f":
        raise TableNetError(
            f"--scale, --mean and --std are for a float input, but {x.name!r} is {x.dtype}"
        )
    versions = [entry.version for entry in copy.opset_import if entry.domain in ("", "ai.onnx")]
    if not versions:
        copy.opset_import.append(onnx.helper.make_opsetid("", _FIRST_OPSET_THAT_BROADCASTS))
    elif versions[0] < _FIRST_OPSET_THAT_BROADCASTS:
        raise TableNetError("--scale, --mean and --std need a model of opset 7 or later")
    factor, centre = _numbers("scale", scale, 1, x), _numbers("mean", mean, 0, x)
    spread = _numbers("std", std, 1, x)
    if not (factor.all() and spread.all()):
        raise TableNetError("--scale and --std must not be zero")

    nodes = list(all_nodes(graph))
    names = Names(name for node in nodes for name in (*node.input, *node.output))
    times, plus, scaled, ready = (
        names.fresh(f"{x.name}.{tag}") for tag in ("times", "plus", "scaled", "prepared")
    )
    for node in nodes:
        node.input[:] = [ready if name == x.name else name for name in node.input]
    for name, data in ((times, factor / spread), (plus, -centre / spread)):
        graph.initializer.append(onnx.numpy_helper.from_array(np.asarray(data, x.dtype), name))
    graph.node.insert(0, onnx.helper.make_node("Add", [scaled, plus], [ready]))
    graph.node.insert(0, onnx.helper.make_node("Mul", [x.name, times], [scaled]))
    copy.ir_version = max(copy.ir_version, _FIRST_IR_VERSION_WITH_PLAIN_INITIALIZERS)
    return copy


def _numbers(flag: str, given: object, default: float, x: Declared) -> Array:
    """One number, or one per channel in a shape that broadcasts to the input."""
    items = given.split(",") if isinstance(given, str) else np.ravel(np.asarray(given)).tolist()
    try:
        numbers = np.array([default] if given is None else [_number(item) for item in items])
    except (TypeError, ValueError, ZeroDivisionError):
        numbers = np.array([np.nan])
    if not (numbers.size and np.isfinite(numbers).all()):
        raise TableNetError(
            f"--{flag} takes a number or one per channel, as in 1/255 or 0.5,0.4,0.4, not {given!r}"
        )
    if numbers.size == 1:
        return numbers.reshape(())
    rank = len(x.sizes)
    for axis in (1, rank - 1) if rank > 1 else range(rank):
        if x.sizes[axis] == numbers.size:
            return numbers.reshape(-1, *[1] * (rank - 1 - axis))
    raise TableNetError(
        f"--{flag} has {numbers.size} numbers, but {x.name!r} has the shape {list(x.sizes)}, with "
        "no such number of channels on its axis 1 or its last"
    )


def _number(item: object) -> float:
    above, slash, below = str(item).partition("/")
    return float(above) / float(below) if slash else float(above)
