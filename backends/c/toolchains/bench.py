"""Measures a module on an emulated RV32 core and checks its bits."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tablenet_ir.backends.c.output.sources import Sources
from tablenet_ir.backends.c.program.interface import Side
from tablenet_ir.backends.c.toolchains.riscv import Measurement, compiler, emulate
from tablenet_ir.backends.interp import Interpreter
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.samples import Samples, conform
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.targets import find_target


def measure(
    module: Module, samples: Samples, target: str, optimize: str | None = None
) -> Measurement:
    """Run `net_run` on every sample. `optimize` defaults to the target's own level."""
    toolchain = find_target(target).toolchain
    if toolchain is None:
        raise TableNetError(f"{target} is not a chip, so it has no simulator")
    optimize = optimize or toolchain.optimize
    compiler(target, optimize)  # names missing tools before any long work
    inputs = conform(module.inputs, samples)
    if len(inputs[0]) == 0:
        raise TableNetError("the data has no samples to measure")
    sources = Sources(module, target=target)
    codes, expected = reference_codes(sources, inputs)
    output = (sources.outputs.size, sources.outputs.dtype)
    got, measurement = emulate(sources.files(), "net_run", codes, output, target, optimize)
    if (wrong := np.argwhere(got != expected)).size:
        sample, element = wrong[0]
        raise TableNetError(
            f"on {target}, output element {element} of sample {sample} is {got[sample, element]}, "
            f"but the interpreter gives {expected[sample, element]}; this is a fault in TableNet "
            "or in the C compiler"
        )
    return measurement


def reference_codes(sources: Sources, inputs: Sequence[Array]) -> tuple[Array, Array]:
    """What `net_run` takes and has to give, by the interpreter: one row per sample each."""
    interpreter, count = Interpreter(sources.module), len(inputs[0])
    sides: list[tuple[Side, Array]] = [
        (side, np.zeros((count, side.size), side.dtype))
        for side in (sources.inputs, sources.outputs)
    ]
    for first in range(0, count, interpreter.step):
        part = slice(first, first + interpreter.step)
        for name, value in interpreter.trace([x[part] for x in inputs]):
            for side, codes in sides:
                for segment in side.segments:
                    if segment.name == name:
                        codes[part, segment.span] = value.reshape(len(value), -1)
    return sides[0][1], sides[1][1]
