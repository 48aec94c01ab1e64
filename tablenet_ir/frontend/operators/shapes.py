"""Operators that keep every element and change at most their order."""

from __future__ import annotations

import math

import numpy as np

from tablenet_ir.frontend.movement import outline
from tablenet_ir.frontend.operators.call import Call, operator
from tablenet_ir.frontend.refusals import expect, refuse_if
from tablenet_ir.frontend.tensor import Value


@operator("Identity", folds=True)
def identity(call: Call) -> Value:
    return call.value(0)


@operator("Dropout", limits="inference mode")
def dropout(call: Call) -> list[Value]:
    refuse_if(call.constant(2, False) and call.constant(1, 0.5), "it is in training mode")
    return [call.tensor(), np.broadcast_to(True, call.tensor().shape)]


@operator("Reshape", limits="constant shape", folds=True)
def reshape(call: Call) -> Value:
    x, shape = call.value(0), call.integers("shape", 1)
    if not call.attribute("allowzero", 0):
        shape = [n or x.shape[axis] for axis, n in enumerate(shape)]
    return x.reshape(shape)


@operator("Flatten", folds=True)
def flatten(call: Call) -> Value:
    x, axis = call.value(0), call.attribute("axis", 1)
    return x.reshape((math.prod(x.shape[:axis]), math.prod(x.shape[axis:])))


@operator("Squeeze", limits="constant axes", folds=True)
def squeeze(call: Call) -> Value:
    x, axes = call.value(0), tuple(call.integers("axes", 1, []))
    return x.reshape(outline(x).squeeze(axes or None).shape)


@operator("Unsqueeze", limits="constant axes", folds=True)
def unsqueeze(call: Call) -> Value:
    x = call.value(0)
    return x.reshape(np.expand_dims(outline(x), call.integers("axes", 1)).shape)


@operator("Transpose", folds=True)
def transpose(call: Call) -> Value:
    x = call.value(0)
    return x.transpose(call.attribute("perm", list(reversed(range(x.ndim)))))


@operator("DepthToSpace")
def depth_to_space(call: Call) -> Value:
    x, block = call.tensor(), call.attribute("blocksize")
    n, _, height, width = x.shape
    if call.attribute("mode", "DCR") == "DCR":
        x = x.reshape((n, block, block, -1, height, width)).transpose((0, 3, 4, 1, 5, 2))
    else:
        x = x.reshape((n, -1, block, block, height, width)).transpose((0, 1, 4, 2, 5, 3))
    return x.reshape((n, -1, height * block, width * block))


@operator("SpaceToDepth")
def space_to_depth(call: Call) -> Value:
    x, block = call.tensor(), call.attribute("blocksize")
    n, channels, height, width = x.shape
    expect(height % block == width % block == 0, f"{list(x.shape)} is not in blocks of {block}")
    x = x.reshape((n, channels, height // block, block, width // block, block))
    order = (0, 3, 5, 1, 2, 4) if call.attribute("mode", "DCR") == "DCR" else (0, 1, 3, 5, 2, 4)
    return x.transpose(order).reshape((n, -1, height // block, width // block))
