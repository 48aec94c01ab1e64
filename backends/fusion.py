"""Groups the ops of each integer layer into one kernel, for the backends that generate code.

The IR spells a layer out as many ops: a window, an index and a gather for each plane, shifts and
adds, a clamp, perhaps a pool. Run one by one, each would write its result to memory. A `Kernel`
describes the whole chain, so that a backend can keep the sums in registers until they are finished.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from tablenet_ir.ir import ops
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.scope import Scope
from tablenet_ir.ir.sums import TableSum, Term, find_sums
from tablenet_ir.ir.tables import MapTable, SumTable
from tablenet_ir.support.arrays import Array

_LARGEST_CODE = 255  # that an encoder may give


@dataclass(frozen=True, eq=False)
class Kernel:
    """One layer: `name = pool(encoder(clamp((scatter(terms(window(x))) + start) >> shift)))`.

    From the inside out: `window` gathers the inputs of each position of a convolution, `terms` are
    the lookups in `table` whose results are summed, and `scatter` adds overlapping blocks of
    results together. The rest adds the bias, turns the sum into a narrow code, and pools the codes.
    An `encoder` is a table of one row that turns the clamped number `v` into the byte
    `encoder.data[0, v - encoder.first]`, as a layer with a codebook needs its input.

    A stage that is None is absent. `start`, `shift` and the `clamp` bounds have one int64 per
    channel of the result. `total` names the sum just before it is shifted, so that a backend can
    look up its range in the scope. Partial sums may wrap modulo 2^32, since the total is proved to
    fit.
    """

    name: str
    x: str
    table: SumTable
    terms: tuple[Term, ...]
    start: Array
    total: str
    window: ops.Window | None = None
    scatter: ops.OverlapAdd | None = None
    shift: Array | None = None
    clamp: tuple[Array, Array] | None = None
    pool: ops.PoolMax | None = None
    encoder: MapTable | None = None

    @property
    def uses(self) -> tuple[str, ...]:
        return (self.x,)


Step = Kernel | ops.Op


def fuse(module: Module, encoders: bool = False) -> list[Step]:
    """The steps that compute the module's outputs, in order.

    Each integer sum over one table starts a kernel, which then takes in the ops that follow it for
    as long as they fit and are the only user of its result. Every other op stays a step of its own.
    Kernels have an encoder only for a backend that asks for `encoders`.
    """
    scope, only_user = module.scope, module.only_users
    kernels: dict[str, Kernel] = {}
    for found in find_sums(module).values():
        if len(found.tables) == 1 and not scope.sum_table(found.tables[0]).is_float:
            kernel = _head(scope, found)
            while (op := only_user.get(kernel.name)) and (longer := _extend(scope, kernel, op)):
                if longer.encoder and not encoders:
                    break
                kernel = replace(longer, name=op.name)
            kernels[kernel.name] = kernel
    return needed_steps(module, kernels)


def needed_steps(module: Module, kernels: Mapping[str, Kernel]) -> list[Step]:
    """The ops that the outputs depend on, in order, with `kernels` in place of the ops they cover.

    `kernels` is keyed by the value that each one computes.
    """
    needed = {output.name for output in module.outputs}
    steps: list[Step] = []
    for op in reversed(module.ops):
        if op.name in needed:
            steps.append(kernels.get(op.name, op))
            needed.update(steps[-1].uses)
    return steps[::-1]


def _head(scope: Scope, found: TableSum) -> Kernel:
    """The kernel for a sum alone, and for the window that feeds it if there is one."""
    table = scope.sum_table(found.tables[0])
    kernel = Kernel(found.name, found.x, table, found.terms, found.constant, total=found.name)
    producer = scope.statements[found.x]
    if isinstance(producer, ops.Window) and producer.groups == table.partition.groups:
        return replace(kernel, x=producer.x, window=producer)
    return kernel


def _extend(scope: Scope, kernel: Kernel, op: ops.Op) -> Kernel | None:
    """The kernel with `op` as one more stage at its end, or None if no such stage can follow."""
    channels = scope.values[op.name].shape[-1:]

    def per_channel(numbers: str | int | float) -> Array | None:
        """The operand as one number per channel, or None if it varies in any other way."""
        if numbers in scope.values or any(n != 1 for n in scope.array(numbers).shape[:-1]):
            return None
        return np.broadcast_to(scope.array(numbers).ravel(), channels).astype(np.int64)

    if isinstance(op, ops.Map):
        table = scope.map_table(op.table)
        return replace(kernel, encoder=table) if _can_encode(kernel, table) else None
    if kernel.pool:
        return None
    summing = kernel.shift is None and kernel.clamp is None
    match op:
        case ops.OverlapAdd() if summing and not kernel.scatter and not kernel.start.any():
            if op.groups == kernel.table.partition.groups:
                return replace(
                    kernel, scatter=op, start=np.zeros(channels, np.int64), total=op.name
                )
        case ops.Add() if summing and (addend := per_channel(op.y)) is not None:
            return replace(kernel, start=kernel.start + addend, total=op.name)
        case ops.Shr() if summing and (shift := per_channel(op.amount)) is not None:
            return replace(kernel, shift=shift)
        case ops.Clamp() if kernel.clamp is None:
            low, high = per_channel(op.min), per_channel(op.max)
            if low is not None and high is not None:
                return replace(kernel, clamp=(low, high))
        case ops.PoolMax():
            return replace(kernel, pool=op)
    return None


def _can_encode(kernel: Kernel, table: MapTable) -> bool:
    """Whether a map that follows a kernel can be its encoder.

    After a pool, the map has to move in front of it. That gives the same bits if the map never
    falls, and is done where the pool's windows tile the image, so that no backend stores its input.
    """
    data = table.data
    if kernel.clamp is None or kernel.encoder or table.entry.is_float or len(data) > 1:
        return False
    if data.min() < 0 or data.max() > _LARGEST_CODE:
        return False
    if kernel.pool is None:
        return True
    geometry = kernel.pool.geometry
    tiles = geometry == Geometry.of(geometry.kernel, geometry.kernel)
    return tiles and not kernel.scatter and bool((data[0, 1:] >= data[0, :-1]).all())
