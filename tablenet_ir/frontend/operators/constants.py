"""Operators whose result is known at compile time, whatever their input holds."""

from __future__ import annotations

import math

import numpy as np

from tablenet_ir.frontend.folding import check_constant_size
from tablenet_ir.frontend.operators.call import Call, operator
from tablenet_ir.frontend.refusals import expect
from tablenet_ir.support.arrays import Array


@operator("Constant", folds=True)
def constant(call: Call) -> Array:
    expect(len(call.node.attribute) == 1, "it needs exactly one attribute")
    name = call.node.attribute[0].name
    dtype = np.float32 if "float" in name else object if "string" in name else None
    return np.asarray(call.attribute(name), np.int64 if "int" in name else dtype)


@operator("ConstantOfShape", limits="constant shape", folds=True)
def constant_of_shape(call: Call) -> Array:
    shape = tuple(call.constant(0).tolist())
    check_constant_size(shape)
    return np.broadcast_to(call.attribute("value", np.zeros(1, np.float32)).reshape(()), shape)


@operator("Range", limits="constant operands", folds=True)
def range_(call: Call) -> Array:
    start, limit, step = (call.constant(index).item() for index in range(3))
    count = max(math.ceil((limit - start) / step), 0)
    check_constant_size((count,))
    return np.asarray(start + np.arange(count) * step, call.constant(0).dtype)


@operator("Shape", folds=True)
def shape(call: Call) -> Array:
    sizes = call.value(0).shape
    return np.array(sizes[call.attribute("start", 0) : call.attribute("end", len(sizes))], np.int64)


@operator("Size", folds=True)
def size(call: Call) -> Array:
    return np.array(call.value(0).size, np.int64)
