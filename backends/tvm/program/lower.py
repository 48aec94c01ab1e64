"""Lowers a module to a list of calls.

Each layer becomes a hand-written kernel where one fits it. Chains of elementwise ops become one
call each, a reshape becomes none, and every other op becomes a call of its own.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from tablenet_ir.backends.fusion import Kernel, Step, fuse, needed_steps
from tablenet_ir.backends.tvm.code.calls import Call, Program, Repeat, Tensor, storage_type
from tablenet_ir.backends.tvm.code.isa import Isa
from tablenet_ir.backends.tvm.kernels import blocks, computes, elementwise, turns
from tablenet_ir.backends.tvm.kernels.choice import MOST_SAMPLES, choose
from tablenet_ir.backends.tvm.kernels.elementwise import Formula
from tablenet_ir.backends.tvm.kernels.encoders import encode, is_encoder
from tablenet_ir.backends.tvm.kernels.placed import Layouts, PlacedKernel
from tablenet_ir.backends.tvm.kernels.registers import register_kernel
from tablenet_ir.backends.tvm.kernels.rows import row_kernel
from tablenet_ir.ir import ops
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.ir.loops import WholeLoop, with_whole_loops
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.samples import entry_dtype
from tablenet_ir.support.arrays import Array, Shape

_TILE_BYTES = 2**18  # the most for one value of a whole tile, so that the arena stays in cache
_LARGEST_FORMULA = 12  # the `Formula.size` at which it is computed, to bound TVM's compile time


def lower(module: Module, isa: Isa) -> Program:
    """The calls that run the module on one tile of samples, with the instructions of `isa`."""
    kernels = [step for step in fuse(module, encoders=True) if isinstance(step, Kernel)]
    if not all(is_encoder(kernel.encoder) for kernel in kernels if kernel.encoder):
        kernels = [step for step in fuse(module) if isinstance(step, Kernel)]
    choices = {kernel: choose(module.scope, kernel, isa) for kernel in kernels}
    thresholds = {kernel: choice for kernel, choice in choices.items() if choice is not None}
    steps = needed_steps(module, {kernel.name: kernel for kernel in thresholds})
    lowering = _Lowering(module, isa, Program(_tile(module, steps), len(module.inputs)), thresholds)
    for step in with_whole_loops(module.scope, steps):
        if isinstance(step, WholeLoop):
            lowering.add_loop(step)
        else:
            lowering.add(step)
    return lowering.finish()


def _tile(module: Module, steps: list[Step]) -> int:
    """A tile's samples: the largest power of two that keeps each value within `_TILE_BYTES`."""
    values = [module.scope.values[made.name] for made in (*module.inputs, *steps)]
    largest = max(info.size * np.dtype(storage_type(info)).itemsize for info in values)
    return 1 << (min(max(_TILE_BYTES // largest, 1), MOST_SAMPLES).bit_length() - 1)


class _Lowering:
    """Adds calls to a program step by step, and tracks where each of the module's values is.

    A value is either a `Tensor` in memory or a `Formula` that has yet to be computed. `thresholds`
    has, for each kernel, the result of `choose`.
    """

    def __init__(
        self, module: Module, isa: Isa, program: Program, thresholds: dict[Kernel, float]
    ) -> None:
        self._module, self._scope, self._isa, self._program = module, module.scope, isa, program
        self._thresholds, self._source = thresholds, ""
        self._packed: dict[str, Layouts] = defaultdict(dict)
        self._values: dict[str, Tensor | Formula] = {}
        for port in module.inputs:
            self._values[port.name] = self._input(port.name, port.shape, entry_dtype(port).name)

    def _input(self, name: str, shape: Shape, dtype: str) -> Tensor | Formula:
        """An input, clamped to its declared range if its array type could hold more.

        `Runner` checks inputs, but an exported library is called without it. The clamp makes sure
        that no caller can make the code read outside a table.
        """
        given, info = self._program.port(shape, dtype), self._scope.values[name]
        if info.is_float or (info.min, info.max) == (np.iinfo(dtype).min, np.iinfo(dtype).max):
            return given
        return Formula(ops.Clamp(name, name, min=info.min, max=info.max), {name: given})

    def finish(self) -> Program:
        """Add the calls that write the outputs, and give the program."""
        for port in self._module.outputs:
            self._source = port.name
            out = self._program.port(port.shape, "float32" if port.scalar.is_float else "int32")
            self._call(elementwise.compute(self._scope, self._values[port.name], out))
        return self._program

    def add(self, step: Step) -> None:
        self._source = step.name
        if isinstance(step, Kernel):
            self._values[step.name] = self._kernel(step)
        elif isinstance(step, ops.Map) and is_encoder(table := self._scope.map_table(step.table)):
            x, out = self._tensor(step.x), self._new(step.name)
            self._values[step.name] = out
            self._call(encode(x, table, out, self._isa))
        elif isinstance(step, elementwise.OPS):
            self._formula(step)
        elif self._keeps_order(step):
            shape = self._scope.values[step.name].shape
            self._values[step.name] = self._tensor(step.uses[0]).reshaped(shape)
        else:
            out = self._values[step.name] = self._new(step.name)
            self._call(self._op(step, out))

    def add_loop(self, loop: WholeLoop[Step]) -> None:
        """Add the calls that prepare a loop, and then those of one turn, marked to be repeated."""
        self._source, position = loop.start.name, turns.new_position()
        for name in loop.uses:  # what comes from outside is computed once
            if name in self._values:
                self._tensor(name)
        for carry in loop.carries:
            self._values[carry.name] = self._copy(carry.x, carry.name)
        self._call(turns.start_at(position, loop.start.positions.start))
        calls, first, repeat = (
            self._program.calls,
            len(self._program.calls),
            Repeat(loop.start.turns),
        )
        self._turn(loop, position)
        self._call(turns.advance(position, loop.start.positions.step))
        calls[first:] = [replace(call, repeat=repeat) for call in calls[first:]]

    def _turn(self, loop: WholeLoop[Step], position: Tensor) -> None:
        for item in loop.items:
            part = self._values[item.name] = self._new(item.name)
            self._call(turns.copy_part(self._tensor(item.x), position, part, is_stacking=False))
        for step in loop.body:
            self.add(step)
        for op in loop.exits:
            if isinstance(op, ops.Stack):
                whole = self._values[op.name] = self._new(op.name)
                self._call(turns.copy_part(whole, position, self._tensor(op.x), is_stacking=True))
            else:
                self._values[op.name] = self._copy(op.x, op.name)
        # All that is handed on is computed before any carried value is overwritten.
        carried = {self._tensor(carry.name).memory for carry in loop.carries}
        handed = {
            name: self._copy(x, x) if self._tensor(x).memory in carried else self._tensor(x)
            for name, x in loop.end.handed.items()
        }
        for name, x in handed.items():
            self._call(elementwise.compute(self._scope, x, self._tensor(name)))

    def _copy(self, name: str, like: str) -> Tensor:
        """A value in a new tensor, which has the type of the value `like`."""
        out = self._new(like)
        self._call(elementwise.compute(self._scope, self._tensor(name), out))
        return out

    def _call(self, call: Call) -> None:
        self._program.calls.append(replace(call, source=self._source))

    def _new(self, name: str, shape: Shape | None = None) -> Tensor:
        info = self._scope.values[name]
        return self._program.tensor(info.shape if shape is None else shape, storage_type(info))

    def _tensor(self, name: str) -> Tensor:
        """The value as a tensor in the arena, computing or copying it there if it is not there yet.

        Kernels cannot read the caller's arrays directly, since their vector loads may run past the
        end.
        """
        value = self._values[name]
        if isinstance(value, Tensor) and value.memory.port is None:
            return value
        out = self._values[name] = self._new(name)
        self._call(elementwise.compute(self._scope, value, out))
        return out

    def _formula(self, op: ops.Op) -> None:
        """Put off an elementwise op, so that it is computed in the same loop as its only user."""
        shape = self._scope.values[op.name].shape
        operands = {name: self._values[name] for name in op.uses if name in self._values}
        for name, value in operands.items():
            # An operand of another shape is stored, since it is broadcast. So is the index of a
            # map: TE copies that expression to a place where a `let` in it would not be valid.
            stands_alone = isinstance(op, ops.Map) or self._scope.values[name].shape != shape
            if isinstance(value, Formula) and stands_alone:
                operands[name] = self._tensor(name)
        formula = self._values[op.name] = Formula(op, operands)
        if self._module.use_counts[op.name] > 1 or formula.size >= _LARGEST_FORMULA:
            self._tensor(op.name)

    def _keeps_order(self, op: ops.Op) -> bool:
        """Whether the op leaves the elements in the same order in memory, and so needs no code."""
        if isinstance(op, ops.Transpose):
            shape = self._scope.values[op.x].shape
            moved = [axis for axis in op.order[1:] if shape[axis - 1] > 1]
            return moved == sorted(moved)
        return isinstance(op, ops.Reshape)

    def _op(self, op: ops.Op, out: Tensor) -> Call:
        """The call for an op that is neither elementwise nor part of a kernel."""
        scope = self._scope
        match op:
            case ops.Index():
                partition = scope.sum_table(op.table).partition
                return computes.index(
                    self._tensor(op.x), partition, op.plane, op.planes or partition.planes, out
                )
            case ops.Gather():
                return self._gather(op, out)
            case ops.ReduceSum() | ops.ReduceMax():
                is_sum = isinstance(op, ops.ReduceSum)
                return computes.reduce(self._tensor(op.x), op.axis, is_sum, out)
            case ops.ArgMax():
                x = self._tensor(op.x)
                largest = self._program.tensor(out.shape, x.dtype)
                self._call(computes.reduce(x, op.axis, False, largest))
                return computes.first_position(x, op.axis, largest, out)
            case ops.PoolMax() | ops.PoolSum():
                return self._pool(op, self._tensor(op.x), out)
            case ops.Transpose():
                return computes.transpose(self._tensor(op.x), op.order, out)
            case ops.Concat():
                return blocks.concat([self._tensor(part) for part in op.parts], op.axis, out)
            case ops.Slice():
                positions = range(op.start, op.stop, op.step)
                return computes.take(self._tensor(op.x), op.axis, positions, out)
            case ops.Take():
                return computes.take(self._tensor(op.x), op.axis, scope.array(op.positions), out)
            case ops.Pad():
                return blocks.pad(self._tensor(op.x), op.before, scope.array(op.fill), out)
            case ops.Window():
                return computes.window(self._window_input(op), op.geometry, op.groups, out)
            case ops.OverlapAdd():
                return computes.overlap_add(self._tensor(op.x), op.geometry, op.groups, out)
        raise NotImplementedError(op.mnemonic)

    def _padded(self, x: Tensor, geometry: Geometry, fill: Array, dtype: str) -> Tensor:
        if not any(geometry.pad):
            return x
        margins = [*geometry.margins, (0, 0)]
        shape = tuple(n + sum(margin) for n, margin in zip(x.shape, margins, strict=True))
        out = self._program.tensor(shape, dtype)
        self._call(blocks.pad(x, tuple(before for before, _ in margins), fill, out))
        return out

    def _window_input(self, op: ops.Window) -> Tensor:
        """The tensor that a window slides over, with its padding added."""
        dtype = storage_type(self._scope.values[op.name])
        return self._padded(self._tensor(op.x), op.geometry, self._scope.array(op.fill), dtype)

    def _pool(self, op: ops.PoolMax | ops.PoolSum, x: Tensor, out: Tensor) -> Call:
        is_sum = isinstance(op, ops.PoolSum)
        fill = np.array(0 if is_sum else computes.lowest(x.dtype))
        return computes.pool(self._padded(x, op.geometry, fill, x.dtype), op.geometry, is_sum, out)

    def _gather(self, op: ops.Gather, out: Tensor) -> Call:
        """A `lut.gather` outside any kernel: the row kernel, reading indices that are in memory."""
        table = self._scope.sum_table(op.table)
        start = np.broadcast_to(self._scope.array(op.start or 0), table.outputs)
        x, packed = _with_spatial_axis(self._tensor(op.index)), self._packed[op.table]
        placed = PlacedKernel(
            x, _with_spatial_axis(out), table, packed, (), _pointwise_window(x), start
        )
        return row_kernel(placed, self._isa, self._program.tile)

    def _kernel(self, kernel: Kernel) -> Tensor:
        """Add the calls of a layer, and give its result.

        A pool whose windows neither overlap nor leave gaps is done inside the kernel, any other
        after it.
        """
        pool = kernel.pool
        pools_inside = pool is not None and _is_tiling(pool.geometry)
        unpooled = pool.x if pool and not pools_inside else kernel.name
        out = self._new(unpooled)
        threshold, window = self._thresholds[kernel], kernel.window
        pads_inside = window is not None and threshold == 1 and self._has_room_for_fill(window)
        x = self._window_input(window) if window and not pads_inside else self._tensor(kernel.x)
        is_spatial = kernel.window or kernel.scatter or pools_inside
        x, seen = (x, out) if is_spatial else (_with_spatial_axis(x), _with_spatial_axis(out))
        placed = PlacedKernel(
            x,
            seen,
            kernel.table,
            self._packed[kernel.table.name],
            kernel.terms,
            _unpadded(kernel.window.geometry) if kernel.window else _pointwise_window(x),
            kernel.start,
            kernel.scatter.geometry if kernel.scatter else None,
            kernel.shift,
            kernel.clamp,
            pool.geometry.kernel if pool and pools_inside else None,
            self._blank_columns(kernel.window),
            kernel.encoder,
        )
        if window and pads_inside:
            placed = replace(placed, window=window.geometry, fill=self._scope.array(window.fill))
        self._call_kernel(placed, threshold)
        if pool and not pools_inside:
            pooled = self._new(kernel.name)
            self._call(self._pool(pool, out, pooled))
            return pooled
        return out

    def _has_room_for_fill(self, window: ops.Window) -> bool:
        """Whether the window has padding, and the spare pixel after its input can hold that."""
        x = self._tensor(window.x)
        has_room = (self._program.tile * x.size + x.shape[-1]) * x.itemsize <= x.memory.size
        fits = x.dtype == storage_type(self._scope.values[window.name])
        return any(window.geometry.pad) and has_room and fits

    def _blank_columns(self, window: ops.Window | None) -> int:
        """How many columns of padding, on the last spatial axis, hold nothing but zeros."""
        if window is None or self._scope.array(window.fill).any():
            return 0
        return sum(window.geometry.margins[-1])

    def _call_kernel(self, placed: PlacedKernel, threshold: float) -> None:
        """Call the register kernel from `threshold` samples on, and the row kernel below that."""
        isa, tile = self._isa, self._program.tile
        if threshold > tile:
            self._call(row_kernel(placed, isa, tile))
        elif threshold == 1:
            self._call(register_kernel(placed, isa, tile))
        else:
            few, many = range(int(threshold)), range(int(threshold), tile + 1)
            self._call(replace(row_kernel(placed, isa, tile), counts=few))
            self._call(replace(register_kernel(placed, isa, tile, many.start), counts=many))


def _is_tiling(geometry: Geometry) -> bool:
    """Whether the windows cover their input exactly once, without padding."""
    return geometry == Geometry.of(geometry.kernel, geometry.kernel)


def _unpadded(geometry: Geometry) -> Geometry:
    return Geometry.of(geometry.kernel, geometry.stride, geometry.dilation)


def _with_spatial_axis(x: Tensor) -> Tensor:
    """The tensor with at least one axis before its channels, as the kernels expect."""
    return x if len(x.shape) > 1 else x.reshaped((1, *x.shape))


def _pointwise_window(x: Tensor) -> Geometry:
    """A window of one pixel, which lets a dense layer be treated as a convolution."""
    return Geometry.of((1,) * (len(x.shape) - 1))
