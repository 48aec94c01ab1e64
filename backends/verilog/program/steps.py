"""Divides a program into the steps of the folded design.

A step makes one value, an element at a time. Each element comes from the input stream, from a
layer's sum or from a reduction. It is then *finished*: a constant is added, and it is shifted,
clamped and mapped, in that order. Ops join the step before them for as long as they fit that order.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from tablenet_ir.backends.verilog.code.syntax import signed_bits
from tablenet_ir.backends.verilog.program.boundary import Boundary
from tablenet_ir.backends.verilog.program.layers import Layer
from tablenet_ir.backends.verilog.program.support import operations
from tablenet_ir.backends.verilog.program.views import (
    FILL,
    INSIDE,
    OFFSET,
    Rearranging,
    View,
    concatenated,
)
from tablenet_ir.ir import ops
from tablenet_ir.ir.sums import TableSum
from tablenet_ir.ir.tables import MapTable
from tablenet_ir.ir.types import I32_MAX, I32_MIN, Info
from tablenet_ir.support.arrays import Array

Source = Literal["stream", "layer", "copy", "add", "sub", "min", "max", "argmax"]
Destination = Literal["memory", "list", "stream", "nowhere"]

_REDUCTIONS: dict[type[ops.Op], Source] = {
    **{ops.Add: "add", ops.ReduceSum: "add", ops.PoolSum: "add", ops.OverlapAdd: "add"},
    **{ops.Max: "max", ops.ReduceMax: "max", ops.PoolMax: "max"},
    **{ops.Sub: "sub", ops.Min: "min", ops.ArgMax: "argmax"},
}


@dataclass(eq=False)
class Step:
    """The value `name`. Its buffer has the step's own number.

    `reads` is `[vectors, elements]`: a layer looks up each vector, and a reduction makes one result
    of it. It is None where the elements come from the stream, or straight from the step before.
    `addend`, `shift` (to the right) and `limits` have a number for each result. `source_bits`
    hold an element as it comes, `total_bits` hold it before the shift, and `shifted_bits` from
    there to the map, whose input is `mapped`.
    """

    name: str
    info: Info
    source: Source
    reads: View | None = None
    layer: Layer | None = None
    destination: Destination = "memory"
    addend: Array | None = None
    shift: Array | None = None
    limits: tuple[Array, Array] | None = None
    table: MapTable | None = None
    mapped: Info | None = None
    source_bits: int = field(init=False)
    total_bits: int = field(init=False)
    shifted_bits: int = field(init=False)

    def __post_init__(self) -> None:
        bits = signed_bits(self.info.min, self.info.max)
        self.source_bits = self.total_bits = self.shifted_bits = bits


def steps_of(boundary: Boundary) -> list[Step]:
    return _Scheduler(boundary).steps


class _Scheduler:
    def __init__(self, boundary: Boundary) -> None:
        self._module, self._scope = boundary.module, boundary.module.scope
        self.steps: list[Step] = []
        self._views: dict[str, View] = {}
        self._open: dict[str, Step] = {}  # the steps that may still take in their value's user
        found = operations(self._module)
        for segment in boundary.inputs.segments:
            info, step = segment.info, self._add(Step(segment.name, segment.info, "stream"))
            step.limits = (_each(info.lo, info), _each(info.hi, info))
            step.total_bits = step.shifted_bits = signed_bits(*_ends(boundary.inputs.dtype))
        for operation in found:
            if isinstance(operation, TableSum):
                self._sum(operation)
            else:
                self._op(operation)
        for segment in boundary.outputs.segments:
            view = self._views[segment.name].reshaped(-1, 1)
            self.steps.append(Step(segment.name, segment.info, "copy", view, destination="stream"))
        self._bypass_memory(len(self.steps) - len(boundary.outputs.segments))

    def _add(self, step: Step) -> Step:
        self._views[step.name] = View.of_buffer(len(self.steps), step.info.shape)
        self._open[step.name] = step
        self.steps.append(step)
        return step

    def _copy(self, name: str, view: View) -> View:
        """The elements of a view of `name`, in a buffer of their own."""
        info = self._scope.values[name].moved(view.shape)
        self.steps.append(Step(name, info, "copy", view.reshaped(-1, 1)))
        return View.of_buffer(len(self.steps) - 1, view.shape)

    def _regular(self, name: str) -> View:
        view = self._views[name]
        return self._copy(name, view) if view.strides is None else view

    def _sum(self, total: TableSum) -> None:
        layer, info = Layer.of(self._scope, total), self._scope.values[total.name]
        vectors = self._views[total.x].reshaped(info.size // layer.width, -1)
        reads = vectors.taken(layer.elements, 2)
        reads.tracks[INSIDE, :, layer.elements < 0] = reads.tracks[FILL, :, layer.elements < 0] = 0
        self._add(Step(total.name, info, "layer", reads, layer, addend=_each(layer.constant, info)))

    def _op(self, op: ops.Op) -> None:
        scope, views = self._scope, self._views
        if isinstance(op, Rearranging):
            views[op.name] = views[op.x].rearranged(scope, op)
            if views[op.name].is_in_order and (step := self._sole_source(op.x)):
                is_whole = scope.values[op.name].size == step.info.size
                self._open.update({op.name: step} if is_whole else {})
        elif isinstance(op, ops.Broadcast):
            views[op.name] = View.of_constant(scope.array(op.data))
        elif isinstance(op, ops.Concat):
            views[op.name] = concatenated([views[part] for part in op.parts], op.axis)
        elif isinstance(op, ops.Pad):
            margins = list(zip(op.before, op.after, strict=True))
            views[op.name] = self._regular(op.x).padded(margins, scope.array(op.fill))
        elif isinstance(op, ops.Window):
            fill = scope.array(op.fill)
            views[op.name] = self._regular(op.x).windows(op.geometry, op.groups, fill)
        elif (reads := self._reduced(op)) is not None:
            info = scope.values[op.name]
            self._add(Step(op.name, info, _REDUCTIONS[type(op)], reads.reshaped(info.size, -1)))
        else:
            self._finish(op)

    def _reduced(self, op: ops.Op) -> View | None:
        """What a reduction reads for each result in turn. It is None for any other op."""
        if isinstance(op, ops.ReduceSum | ops.ReduceMax | ops.ArgMax):
            return self._views[op.x].with_axis_last(op.axis)
        if isinstance(op, ops.OverlapAdd):
            return self._regular(op.x).overlapping(op.geometry, op.groups)
        if isinstance(op, ops.PoolMax | ops.PoolSum):
            x = self._scope.values[op.x]
            fill = x.min if isinstance(op, ops.PoolMax) else 0
            return self._regular(op.x).windows(op.geometry, x.shape[-1], fill)
        if not (isinstance(op, ops.Elementwise) and isinstance(op.y, str) and op.y in self._views):
            return None
        # Two operands are read in turn, which is regular only if they are laid out alike.
        shape = self._scope.values[op.name].shape
        pair = [self._views[name].broadcast(shape) for name in (op.x, op.y)]
        strides = pair[0].strides
        if strides is None or strides != pair[1].strides:
            named = zip((op.x, op.y), pair, strict=True)
            pair = [view if view.is_in_order else self._copy(name, view) for name, view in named]
        return concatenated([view.reshaped(-1, 1) for view in pair], 2)

    def _sole_source(self, name: str) -> Step | None:
        return self._open.get(name) if self._module.use_counts[name] == 1 else None

    def _finish(self, op: ops.Op) -> None:
        assert isinstance(op, ops.Elementwise | ops.Shl | ops.Shr | ops.Clamp | ops.Map)
        x = op.x
        step, info = self._sole_source(x), self._scope.values[op.name]
        if step is not None and self._absorb(step, op):
            self._views[op.name], self._open[op.name] = self._views[x], step
        else:
            step = self._add(
                Step(op.name, self._scope.values[x], "copy", self._views[x].reshaped(-1, 1))
            )
            self._absorb(step, op)
        step.name, step.info = op.name, info
        if step.table is None:
            bits = signed_bits(info.min, info.max)
            if step.shift is None and step.limits is None:
                step.total_bits = step.shifted_bits = bits
            elif step.limits is None:
                step.shifted_bits = bits
            step.shifted_bits = max(step.shifted_bits, bits)

    def _absorb(self, step: Step, op: ops.Op) -> bool:
        """Make the op part of the step's finish, if it fits there."""
        scope = self._scope

        def each(operand: str | int | float) -> Array:
            return _each(scope.array(operand), scope.values[op.name])

        if step.table is not None:
            return False
        match op:
            case ops.Add() | ops.Sub() if step.shift is None and step.limits is None:
                earlier = 0 if step.addend is None else step.addend
                step.addend = earlier + (each(op.y) if isinstance(op, ops.Add) else -each(op.y))
            case ops.Shr() if step.limits is None:
                step.shift = each(op.amount) + (0 if step.shift is None else step.shift)
            case ops.Shl() if step.limits is None and (step.shift is None or step.shift.max() <= 0):
                step.shift = (0 if step.shift is None else step.shift) - each(op.amount)
            case ops.Clamp():
                _limit(step, each(op.min), each(op.max))
            case ops.Min():
                _limit(step, each(I32_MIN), each(op.y))
            case ops.Max():
                _limit(step, each(op.y), each(I32_MAX))
            case ops.Map():
                step.table, step.mapped = scope.map_table(op.table), scope.values[op.x]
            case _:
                return False
        return True

    def _bypass_memory(self, first_output: int) -> None:
        """Hand a value straight to the next step where only that reads it, and in order."""
        readers: dict[int, list[int]] = {}
        for at, step in enumerate(self.steps):
            for buffer in step.reads.buffers if step.reads else ():
                readers.setdefault(buffer, []).append(at)
        for at, step in enumerate(self.steps[:first_output]):
            after = self.steps[at + 1]
            if at not in readers:
                step.destination = "nowhere"
            if readers.get(at) != [at + 1] or after.reads is None or not after.reads.is_in_order:
                continue
            if after.reads.tracks[OFFSET].size != step.info.size:
                continue
            if after.destination == "stream":
                step.destination = "stream"
                del self.steps[first_output]  # no buffer has its number, or a later one
            elif _is_one_vector(after) and (step.layer is None or _is_one_vector(step)):
                # A layer of several vectors would still be filling the list itself.
                step.destination, after.reads = "list", None


def _is_one_vector(step: Step) -> bool:
    return step.layer is not None and step.info.size == step.layer.width


def _each(numbers: Array, info: Info) -> Array:
    """A number for each element of a value, in order."""
    return np.broadcast_to(numbers, info.shape).astype(np.int64).ravel()


def _ends(dtype: np.dtype[np.integer]) -> tuple[int, int]:
    return int(np.iinfo(dtype).min), int(np.iinfo(dtype).max)


def _limit(step: Step, low: Array, high: Array) -> None:
    first, last = step.limits or (low, high)
    step.limits = (np.clip(first, low, high), np.clip(last, low, high))
