"""Where accuracy goes: each value that stands for a tensor of the model, beside that tensor."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tablenet_ir.backends.interp import Interpreter
from tablenet_ir.evaluation.decoders import find_decoders
from tablenet_ir.frontend.graph import Graph
from tablenet_ir.ir import ops
from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.scope import Scope
from tablenet_ir.search import metrics
from tablenet_ir.support import progress
from tablenet_ir.support.arrays import Array, Shape

_MOST_SAMPLES = 256
_MOST_ADDS = 10**10  # keeps the interpreter to some seconds


@dataclass(frozen=True)
class LayerError:
    """`fidelity_db` includes the error of earlier layers. `saturated` is a percentage."""

    value: str
    source: str
    type: str
    fidelity_db: float
    saturated: float


def sample_count(module: Module, available: int) -> int:
    """How many samples the comparison takes."""
    return min(available, _MOST_SAMPLES, max(_MOST_ADDS // (figures(module).adds + 1), 8))


def layer_errors(module: Module, graph: Graph, inputs: Sequence[Array]) -> list[LayerError]:
    scope = module.scope
    noted = {
        op.name: op
        for op in module.ops
        if isinstance(op, ops.Noted)
        and op.source in graph.shapes
        and _is_part_of(scope, op, math.prod(graph.shapes[op.source]))
    }
    if not noted:
        return []
    interpreter = Interpreter(module)
    sources, operands = {op.source for op in noted.values()}, {op.x for op in noted.values()}
    totals = {name: np.zeros(3) for name in noted}  # signal, error and saturated elements
    decoders = [decoder for decoder in find_decoders(module) if decoder.fine in noted]
    totals |= {decoder.codes: np.zeros(3) for decoder in decoders}
    for first in progress.track(range(0, len(inputs[0]), interpreter.step), "comparing layers"):
        batch = [x[first : first + interpreter.step] for x in inputs]
        with np.errstate(all="ignore"):
            tensors = {name: y for name, y in graph.trace(batch) if name in sources}
            held = {}
            for name, value in interpreter.trace(batch):
                if name in operands:
                    held[name] = value
                if op := noted.get(name):
                    tensor = _kept_part(scope, op, tensors[op.source], value.shape)
                    totals[name] += _compare(scope, op, held[op.x], value, tensor)
                    for decoder in (d for d in decoders if d.fine == name):
                        numbers = decoder.numbers(value)
                        totals[decoder.codes] += _compare(scope, op, held[op.x], numbers, tensor)

    def row(op: ops.Noted, name: str, type: str) -> LayerError:
        signal, error, saturated = totals[name].tolist()
        share = 100 * saturated / (len(inputs[0]) * scope.values[op.name].size)
        return LayerError(name, op.source, type, metrics.decibels(signal, error), share)

    rows = []
    for name, op in noted.items():
        scalar = op.minifloat if isinstance(op, ops.Encode) else scope.values[name].scalar
        rows.append(row(op, name, str(scalar)))
        own = (decoder for decoder in decoders if decoder.fine == name)
        rows += [row(op, d.codes, f"{scope.values[d.codes].scalar} codebook") for d in own]
    return rows


def _is_part_of(scope: Scope, op: ops.Noted, size: int) -> bool:
    """Whether the op's result is a tensor of `size` elements, or what pruning has left of one."""
    info = scope.values[op.name]
    if op.kept is None:
        return size == info.size
    channels, rest = divmod(size, math.prod(info.shape[:-1]))
    return not rest and bool(scope.array(op.kept).max() < channels)


def _kept_part(scope: Scope, op: ops.Noted, tensor: Array, shape: Shape) -> Array:
    if op.kept is not None:
        tensor = tensor.reshape(*shape[:-1], -1)[..., scope.array(op.kept)]
    return tensor.reshape(shape).astype(np.float64)


def _compare(scope: Scope, op: ops.Noted, operand: Array, value: Array, tensor: Array) -> Array:
    step, offset = scope.array(op.step), scope.array(op.offset)
    number = op.minifloat.decode(value) if isinstance(op, ops.Encode) else value.astype(np.float64)
    error = step * number + offset - tensor
    # Where the model itself stops at the bound, as ReLU6 does, nothing is lost.
    saturated = _cut_off(scope, op, operand) & (np.abs(error) > np.abs(step) / 2)
    return np.array([np.square(tensor).sum(), np.square(error).sum(), saturated.sum()])


def _cut_off(scope: Scope, op: ops.Noted, operand: Array) -> Array:
    """The elements beyond an upper bound, or beyond a lower one that is not a ReLU's zero."""
    x = operand.astype(np.float64)
    if isinstance(op, ops.Encode):
        return np.asarray((np.abs(x) if op.signed else x) > op.minifloat.largest * 2.0**op.shift)
    assert isinstance(op, ops.Clamp | ops.Quantize)
    if isinstance(op, ops.Quantize):
        x = np.rint(x * scope.array(op.scale)) + scope.array(op.zero)
    low, step = scope.array(op.min), scope.array(op.step).astype(np.float64)
    is_relu = np.abs(step * low + scope.array(op.offset)) <= np.abs(step) / 2
    return np.asarray((x > scope.array(op.max)) | ((x < low) & ~is_relu))
