"""Chooses between the row kernel and the register kernel for each layer, by the cost model."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from tablenet_ir.backends.fusion import Kernel
from tablenet_ir.backends.tvm.code.isa import Avx2, Isa
from tablenet_ir.backends.tvm.kernels.listing import Columns, elements_per_index
from tablenet_ir.backends.tvm.kernels.placed import entry_type
from tablenet_ir.design.layer import LayerDesign
from tablenet_ir.design.placement import Placement
from tablenet_ir.design.workload import Hints, Workload, workload_of
from tablenet_ir.ir.scope import Scope
from tablenet_ir.ir.types import Scalar
from tablenet_ir.targets.cost.host import Host
from tablenet_ir.targets.cost.host_cpus import AVX2, AVX512

MOST_SAMPLES = 64  # in a tile
# Building both kernels takes time and memory, so it is done only if, on a full tile, the register
# kernel costs less than this share of the row kernel.
_WORTH_A_KERNEL = 0.8


def choose(scope: Scope, kernel: Kernel, isa: Isa) -> float | None:
    """The number of samples in a tile from which the register kernel should be used.

    Smaller tiles use the row kernel. So 1 means always the register kernel, and infinity never.
    None means that neither kernel suits the layer, which is then run op by op.
    """
    host = host_model(isa)
    work, has_rows = kernel_workload(scope, kernel), fits_rows(scope, kernel)
    rows = host.row_cost(work)
    if fits_registers(scope, kernel):
        if host.register_cost(work, 1) < rows:
            return 1
        if has_rows and host.register_cost(work, MOST_SAMPLES) < _WORTH_A_KERNEL * rows:
            return next(n for n in range(2, MOST_SAMPLES + 1) if host.register_cost(work, n) < rows)
    return math.inf if has_rows else None


def host_model(isa: Isa) -> Host:
    """The cost model for an instruction set. One that was not timed borrows AVX-512's rates."""
    if isinstance(isa, Avx2):
        return Host(AVX2)
    shape = ("vector_bytes", "registers", "row_vectors", "register_bits")
    return Host(replace(AVX512, **{name: getattr(isa, name) for name in shape}))


def kernel_workload(scope: Scope, kernel: Kernel) -> Workload:
    """What the cost model needs to know of a kernel, with entries as wide as stored here."""
    table = kernel.table
    stored = Scalar("i", 8 * np.dtype(entry_type(table)).itemsize)
    design = replace(LayerDesign.of_table(table, kernel.terms), entry=stored)
    placement = Placement(
        positions=math.prod(
            scope.values[kernel.window.name if kernel.window else kernel.x].shape[:-1]
        ),
        width=table.width,
        window=kernel.window.geometry if kernel.window else None,
        scatter=kernel.scatter.geometry if kernel.scatter else None,
        image=scope.values[kernel.x].shape[:-1] if kernel.window else (),
    )
    inputs = Hints.of(scope, table, kernel.terms)
    return workload_of(design, placement, inputs, table.extremes.peaks)


def fits_rows(scope: Scope, kernel: Kernel) -> bool:
    """Whether the row kernel can compute the layer: each chunk must be adjacent in memory."""
    partition = kernel.table.partition
    if not partition.is_regular or kernel.window is None:
        return partition.is_regular
    shape = scope.values[kernel.x].shape
    return (
        Columns.of(shape, kernel.window.geometry, partition, elements_per_index(partition, True))
        is not None
    )


def fits_registers(scope: Scope, kernel: Kernel) -> bool:
    """Whether the register kernel's 16-bit lanes can hold the inputs, indices and entries."""
    x = scope.values[kernel.window.name if kernel.window else kernel.x]
    top = max(term.plane + term.planes for term in kernel.terms)
    partition, entry_bits = kernel.table.partition, 8 * np.dtype(entry_type(kernel.table)).itemsize
    widest = max(x.scalar.bits, top, entry_bits, int(partition.index_bits.max()))
    return widest <= 16 and partition.format is None and kernel.scatter is None
