"""Chooses the kernel of each layer, for each number of samples in a tile."""

from __future__ import annotations

import math

import numpy as np

from tablenet_ir.backends.fusion import Kernel
from tablenet_ir.backends.tvm.code.isa import Isa
from tablenet_ir.backends.tvm.kernels.listing import Columns, elements_per_index
from tablenet_ir.backends.tvm.kernels.placed import entry_type
from tablenet_ir.design.workload import Workload
from tablenet_ir.ir.scope import Scope
from tablenet_ir.targets.cost.host import Host

MOST_SAMPLES = 64  # in a tile
_WORTH_A_KERNEL = 0.8  # of the other's cost


def choose(scope: Scope, kernel: Kernel, isa: Isa) -> float | None:
    """The fewest samples for which tables go in registers, which may be infinite.

    Rows serve fewer. None if the layer is better taken op by op.
    """
    host = Host(vector_bytes=isa.vector_bytes, register_bits=isa.register_bits)
    work, has_rows = design_of(scope, kernel), fits_rows(scope, kernel)
    rows = host.row_cost(work)
    if fits_registers(scope, kernel):
        if host.register_cost(work, 1) < rows:
            return 1
        if has_rows and host.register_cost(work, MOST_SAMPLES) < _WORTH_A_KERNEL * rows:
            return next(n for n in range(2, MOST_SAMPLES + 1) if host.register_cost(work, n) < rows)
    return math.inf if has_rows else None


def design_of(scope: Scope, kernel: Kernel) -> Workload:
    table, partition = kernel.table, kernel.table.partition
    chunk, peak = int(partition.sizes.max()), table.extremes.peak
    shape = scope.values[kernel.window.name if kernel.window else kernel.x].shape
    windowed = kernel.scatter or kernel.window
    busy = ((1 - table.recipe.zeros) * (1 - 0.5**term.planes) for term in kernel.terms)
    return Workload(
        form="overlap" if kernel.scatter else "sliding" if kernel.window else "dense",
        positions=math.prod(shape[:-1]),
        groups=partition.groups,
        inputs=partition.inputs,
        width=table.width,
        taps=windowed.geometry.taps if windowed else 1,
        chunk=chunk,
        planes=partition.planes,
        digit_bits=partition.digit_bits,
        entry_bits=8 * np.dtype(entry_type(table)).itemsize,
        density=tuple(1 - (1 - share) ** chunk for share in busy),
        symmetric=table.is_symmetric,
        peak=peak,
    )


def fits_rows(scope: Scope, kernel: Kernel) -> bool:
    partition = kernel.table.partition
    if not partition.is_regular or kernel.window is None:
        return partition.is_regular
    shape = scope.values[kernel.x].shape
    return (
        Columns.of(shape, kernel.window.geometry, partition, elements_per_index(partition, True))
        is not None
    )


def fits_registers(scope: Scope, kernel: Kernel) -> bool:
    """Whether lanes of 16 bits hold the inputs, the indices and the entries."""
    x = scope.values[kernel.window.name if kernel.window else kernel.x]
    top = max(term.plane + term.planes for term in kernel.terms)
    partition, entry_bits = kernel.table.partition, 8 * np.dtype(entry_type(kernel.table)).itemsize
    widest = max(x.scalar.bits, top, entry_bits, int(partition.index_bits.max()))
    return widest <= 16 and partition.format is None and kernel.scatter is None
