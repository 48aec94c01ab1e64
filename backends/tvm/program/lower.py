"""From a module's fused steps to a program of calls."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from tablenet_ir.backends.fusion import Kernel, Step, fuse, needed_steps
from tablenet_ir.backends.tvm.code.calls import Call, Program, Tensor, storage_type
from tablenet_ir.backends.tvm.code.isa import Isa
from tablenet_ir.backends.tvm.kernels import blocks, computes, elementwise
from tablenet_ir.backends.tvm.kernels.choice import MOST_SAMPLES, choose
from tablenet_ir.backends.tvm.kernels.elementwise import Formula
from tablenet_ir.backends.tvm.kernels.placed import Layouts, PlacedKernel
from tablenet_ir.backends.tvm.kernels.registers import register_kernel
from tablenet_ir.backends.tvm.kernels.rows import row_kernel
from tablenet_ir.ir import ops
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.samples import entry_dtype
from tablenet_ir.support.arrays import Array, Shape

_TILE_BYTES = 2**18  # of the largest value in a tile, so that the arena stays in cache
_LARGEST_FORMULA = 12  # ops


def lower(module: Module, isa: Isa) -> Program:
    kernels = [step for step in fuse(module) if isinstance(step, Kernel)]
    choices = {kernel: choose(module.scope, kernel, isa) for kernel in kernels}
    thresholds = {kernel: choice for kernel, choice in choices.items() if choice is not None}
    steps = needed_steps(module, {kernel.name: kernel for kernel in thresholds})
    lowering = _Lowering(module, isa, Program(_tile(module, steps), len(module.inputs)), thresholds)
    for step in steps:
        lowering.add(step)
    return lowering.finish()


def _tile(module: Module, steps: list[Step]) -> int:
    values = [module.scope.values[made.name] for made in (*module.inputs, *steps)]
    largest = max(info.size * np.dtype(storage_type(info)).itemsize for info in values)
    return 1 << (min(max(_TILE_BYTES // largest, 1), MOST_SAMPLES).bit_length() - 1)


class _Lowering:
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
        """Callers of an emitted library pass no `Runner`, and must not reach past a table."""
        given, info = self._program.port(shape, dtype), self._scope.values[name]
        if info.is_float or (info.min, info.max) == (np.iinfo(dtype).min, np.iinfo(dtype).max):
            return given
        return Formula(ops.Clamp(name, name, min=info.min, max=info.max), {name: given})

    def finish(self) -> Program:
        for port in self._module.outputs:
            self._source = port.name
            out = self._program.port(port.shape, "float32" if port.scalar.is_float else "int32")
            self._call(elementwise.compute(self._scope, self._values[port.name], out))
        return self._program

    def add(self, step: Step) -> None:
        self._source = step.name
        if isinstance(step, Kernel):
            self._values[step.name] = self._kernel(step)
        elif isinstance(step, elementwise.OPS):
            self._formula(step)
        elif self._keeps_order(step):
            shape = self._scope.values[step.name].shape
            self._values[step.name] = self._tensor(step.uses[0]).reshaped(shape)
        else:
            out = self._values[step.name] = self._new(step.name)
            self._call(self._op(step, out))

    def _call(self, call: Call) -> None:
        self._program.calls.append(replace(call, source=self._source))

    def _new(self, name: str, shape: Shape | None = None) -> Tensor:
        info = self._scope.values[name]
        return self._program.tensor(info.shape if shape is None else shape, storage_type(info))

    def _tensor(self, name: str) -> Tensor:
        """The value in the arena, where vector loads may run past it."""
        value = self._values[name]
        if isinstance(value, Tensor) and value.memory.port is None:
            return value
        out = self._values[name] = self._new(name)
        self._call(elementwise.compute(self._scope, value, out))
        return out

    def _formula(self, op: ops.Op) -> None:
        """Keep an elementwise op back, to be computed together with its only user."""
        shape = self._scope.values[op.name].shape
        operands = {name: self._values[name] for name in op.uses if name in self._values}
        for name, value in operands.items():
            # TE copies an index into a block's list of reads, where it may not bind variables.
            stands_alone = isinstance(op, ops.Map) or self._scope.values[name].shape != shape
            if isinstance(value, Formula) and stands_alone:
                operands[name] = self._tensor(name)
        formula = self._values[op.name] = Formula(op, operands)
        if self._module.use_counts[op.name] > 1 or formula.size >= _LARGEST_FORMULA:
            self._tensor(op.name)

    def _keeps_order(self, op: ops.Op) -> bool:
        if isinstance(op, ops.Transpose):
            shape = self._scope.values[op.x].shape
            moved = [axis for axis in op.order[1:] if shape[axis - 1] > 1]
            return moved == sorted(moved)
        return isinstance(op, ops.Reshape)

    def _op(self, op: ops.Op, out: Tensor) -> Call:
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
                return computes.window(self._under(op), op.geometry, op.groups, out)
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

    def _under(self, op: ops.Window) -> Tensor:
        """What a window slides over."""
        dtype = storage_type(self._scope.values[op.name])
        return self._padded(self._tensor(op.x), op.geometry, self._scope.array(op.fill), dtype)

    def _pool(self, op: ops.PoolMax | ops.PoolSum, x: Tensor, out: Tensor) -> Call:
        is_sum = isinstance(op, ops.PoolSum)
        fill = np.array(0 if is_sum else computes.lowest(x.dtype))
        return computes.pool(self._padded(x, op.geometry, fill, x.dtype), op.geometry, is_sum, out)

    def _gather(self, op: ops.Gather, out: Tensor) -> Call:
        table = self._scope.sum_table(op.table)
        start = np.broadcast_to(self._scope.array(op.start or 0), table.outputs)
        x, packed = _as_lines(self._tensor(op.index)), self._packed[op.table]
        layer = PlacedKernel(x, _as_lines(out), table, packed, (), _single(x), start)
        return row_kernel(layer, self._isa, self._program.tile)

    def _kernel(self, kernel: Kernel) -> Tensor:
        pool = kernel.pool
        pools_inside = pool is not None and _is_tiling(pool.geometry)
        unpooled = pool.x if pool and not pools_inside else kernel.name
        out = self._new(unpooled)
        x = self._under(kernel.window) if kernel.window else self._tensor(kernel.x)
        is_spatial = kernel.window or kernel.scatter or pools_inside
        x, seen = (x, out) if is_spatial else (_as_lines(x), _as_lines(out))
        layer = PlacedKernel(
            x,
            seen,
            kernel.table,
            self._packed[kernel.table.name],
            kernel.terms,
            _unpadded(kernel.window.geometry) if kernel.window else _single(x),
            kernel.start,
            kernel.scatter.geometry if kernel.scatter else None,
            kernel.shift,
            kernel.clamp,
            pool.geometry.kernel if pool and pools_inside else None,
            self._blank_columns(kernel.window),
        )
        self._layer(layer, self._thresholds[kernel])
        if pool and not pools_inside:
            pooled = self._new(kernel.name)
            self._call(self._pool(pool, out, pooled))
            return pooled
        return out

    def _blank_columns(self, window: ops.Window | None) -> int:
        if window is None or self._scope.array(window.fill).any():
            return 0
        return sum(window.geometry.margins[-1])

    def _layer(self, layer: PlacedKernel, threshold: float) -> None:
        """Tables go in registers from `threshold` samples on."""
        isa, tile = self._isa, self._program.tile
        if threshold > tile:
            self._call(row_kernel(layer, isa, tile))
        elif threshold == 1:
            self._call(register_kernel(layer, isa, tile))
        else:
            few, many = range(int(threshold)), range(int(threshold), tile + 1)
            self._call(replace(row_kernel(layer, isa, tile), counts=few))
            self._call(replace(register_kernel(layer, isa, tile), counts=many))


def _is_tiling(geometry: Geometry) -> bool:
    return geometry == Geometry.of(geometry.kernel, geometry.kernel)


def _unpadded(geometry: Geometry) -> Geometry:
    return Geometry.of(geometry.kernel, geometry.stride, geometry.dilation)


def _as_lines(x: Tensor) -> Tensor:
    """With at least one spatial axis."""
    return x if len(x.shape) > 1 else x.reshaped((1, *x.shape))


def _single(x: Tensor) -> Geometry:
    return Geometry.of((1,) * (len(x.shape) - 1))
