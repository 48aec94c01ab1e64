"""Chooses the kernel of each layer."""

from __future__ import annotations

from tablenet_ir.backends.fusion import Kernel
from tablenet_ir.backends.tvm.isa import Isa
from tablenet_ir.backends.tvm.layer import Layer
from tablenet_ir.backends.tvm.listing import Columns, elements_per_index
from tablenet_ir.backends.tvm.program import Call, Program
from tablenet_ir.backends.tvm.rows import row_kernel
from tablenet_ir.ir.scope import Scope


def takes_kernel(scope: Scope, kernel: Kernel, isa: Isa) -> bool:
    cut = kernel.table.partition
    if not cut.is_regular:
        return False
    if kernel.window is None:
        return True
    shape = scope.values[kernel.x].shape
    return Columns.of(shape, kernel.window.geometry, cut, elements_per_index(cut, True)) is not None


def layer_calls(layer: Layer, isa: Isa, program: Program) -> list[Call]:
    return [row_kernel(layer, isa)]
