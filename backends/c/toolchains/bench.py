"""Measures a module on a simulated chip, and checks every output against the interpreter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tablenet_ir.backends.c.output.reference import reference_codes
from tablenet_ir.backends.c.output.sources import Sources
from tablenet_ir.backends.c.toolchains.emulation import Emulation, Machine
from tablenet_ir.backends.c.toolchains.measurement import Measurement
from tablenet_ir.backends.c.toolchains.worst_case import search_worst_case
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.samples import Samples, conform
from tablenet_ir.ir.streams import Wiring
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.targets import Target


def measure(
    module: Module,
    samples: Samples,
    target: str | Target,
    optimize: str | None = None,
    *,
    core: str | None = None,
    flash_waits: int | None = None,
    worst_case: bool = False,
) -> Measurement:
    """Run `net_run` on every sample. With states, the samples are the frames of one stream.

    `optimize` and `flash_waits` default to the target's own. On RV32, `core` names a core on which
    to count cycles. With `worst_case`, other inputs are searched for the one that takes longest.
    """
    machine = Machine.of(target, core, flash_waits)  # names missing tools before any long work
    inputs = conform(Wiring.of(module).frame_ports, samples)
    if len(inputs[0]) == 0:
        raise TableNetError("the data has no samples to measure")
    sources, name = Sources(module, target=machine.target.name), machine.target.name
    sources.check_reach()
    output = (sources.outputs.size, sources.outputs.dtype)
    flags = [optimize] if optimize else []
    emulation = Emulation(
        machine, sources.measured_files(), "net_run", sources.inputs.bytes, output, flags
    )
    codes, expected = reference_codes(sources, inputs)
    got, costs, measurement = emulation.measure(codes)
    _check(got, expected, name, "sample {}")
    if not worst_case:
        return measurement

    def checked_costs(candidates: Sequence[Array]) -> Array:
        codes, expected = reference_codes(sources, candidates)
        got, costs = emulation.run(codes)
        _check(got, expected, name, "an input made to find the worst case")
        return costs

    worst = search_worst_case(sources, inputs, costs, checked_costs, machine.simulator.speed)
    return replace(measurement, worst_case=worst)


def _check(got: Array, expected: Array, target: str, subject: str) -> None:
    if (wrong := np.argwhere(got != expected)).size:
        sample, element = wrong[0]
        raise TableNetError(
            f"on {target}, output element {element} of {subject.format(sample)} is "
            f"{got[sample, element]}, but the interpreter gives {expected[sample, element]}; "
            "this is a fault in TableNet or in the C compiler"
        )
