"""Looks for NaN in the inputs, which the IR refuses.

Doing so tile by tile, just before the tile is used, is quicker than a separate pass over the batch.
"""

from __future__ import annotations

from dataclasses import replace

from tvm import tirx

from tablenet_ir.backends.tvm.code.calls import FLAG, Call, Program, Tensor
from tablenet_ir.backends.tvm.code.vectors import splat, view
from tablenet_ir.backends.tvm.code.writer import Writer
from tablenet_ir.backends.tvm.kernels.elementwise import INFINITY, MAGNITUDE_MASK

_LANES = 16


def screened(program: Program) -> Program:
    """The program with a first call for each float input, which sets `FLAG` if it finds a NaN."""
    floats = [port for port in program.ports[: program.inputs] if port.dtype == "float32"]
    return replace(program, calls=[*map(_screen, floats), *program.calls])


def _screen(port: Tensor) -> Call:
    """Read as an integer without its sign bit, a NaN is greater than infinity and all else."""
    w = Writer()
    x, flag = w.tensor("x", port), w.tensor("flag", Tensor(FLAG, (1,), "uint8"))
    largest = {lanes: w.variable("largest", splat(0, "int32", lanes)) for lanes in (_LANES, 1)}
    size = w.let("size", w.count * port.size)
    whole = w.let("whole", size // _LANES * _LANES)
    for lanes, begin, end in ((_LANES, 0, whole), (1, whole, size)):
        for at in w.between(begin, end, lanes):
            magnitude = view(x.load(at, lanes), "int32") & MAGNITUDE_MASK
            largest[lanes].value = tirx.max(largest[lanes].value, magnitude)
    across = tirx.call_llvm_pure_intrin("int32", "llvm.vector.reduce.smax", largest[_LANES].value)
    with w.when(tirx.max(across, largest[1].value) > INFINITY):
        flag.store(0, splat(1, "uint8"))
    return w.finish("screen")
