"""Builds any C function for a target and runs it on the target's simulator.

It knows nothing of tables, so the benchmarks measure their baselines with it too.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tablenet_ir.backends.c.code.syntax import DType
from tablenet_ir.backends.c.toolchains.image import build_image, missing_compiler
from tablenet_ir.backends.c.toolchains.measurement import Measurement
from tablenet_ir.backends.c.toolchains.simulators import RV32_CORES, SIMULATORS
from tablenet_ir.backends.c.toolchains.simulators.interface import Calls, Job, Simulator
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError, suggest
from tablenet_ir.targets import Target, find_target
from tablenet_ir.targets.toolchain import Toolchain


@dataclass(frozen=True)
class Machine:
    """A target and the simulator that times it, with all their tools known to be installed."""

    target: Target
    toolchain: Toolchain
    simulator: Simulator
    flash_waits: int

    @classmethod
    def of(
        cls, target: str | Target, core: str | None = None, flash_waits: int | None = None
    ) -> Machine:
        target = find_target(target) if isinstance(target, str) else target
        toolchain = target.toolchain
        if toolchain is None or target.memories is None:
            raise TableNetError(f"{target.name} is not a chip, so it has no simulator")
        own = SIMULATORS[toolchain.simulator]
        simulator = own if core is None else _rv32_core(core, target, toolchain)
        if flash_waits and not simulator.has_flash_waits:
            raise TableNetError(
                f"the simulator of {target.name} has no flash wait states; they are simulated on "
                "the Cortex-M0, and on RV32 with --core"
            )
        _check_tools(target, toolchain, (own, simulator))
        if flash_waits is None:
            flash_waits = target.memories.flash_waits if simulator.has_flash_waits else 0
        return cls(target, toolchain, simulator, flash_waits)


def _rv32_core(core: str, target: Target, toolchain: Toolchain) -> Simulator:
    if core not in RV32_CORES:
        known = f"{', '.join(RV32_CORES)}{suggest(core, RV32_CORES)}"
        raise TableNetError(f"unknown core {core!r}; expected {known}")
    if toolchain.simulator != "qemu":
        raise TableNetError(f"{core} is an RV32 core, and cannot run code for {target.name}")
    return RV32_CORES[core]


def _check_tools(target: Target, toolchain: Toolchain, simulators: Sequence[Simulator]) -> None:
    missing = missing_compiler(toolchain)
    debian, python = list(toolchain.packages), []
    for simulator in dict.fromkeys(simulators):
        missing += simulator.missing()
        debian += simulator.packages
        python += [name for name in simulator.python_packages if name in missing]
    commands = []
    if set(missing) - set(python):
        commands.append(f"on Debian or Ubuntu, apt install {' '.join(dict.fromkeys(debian))}")
    if python:
        commands.append(f"pip install {' '.join(python)}")
    if missing:
        raise TableNetError(
            f"measuring on {target.name} needs {', '.join(missing)}; {'; and '.join(commands)}"
        )


class Emulation:
    """`entry(in, out)` of the file `net.c`, built once. `output` is a count and a type."""

    def __init__(
        self,
        machine: Machine,
        files: Mapping[str, str],
        entry: str,
        input_bytes: int,
        output: tuple[int, DType],
        flags: Sequence[str] = (),
    ) -> None:
        target, (size, dtype) = machine.target, output
        levels = [flag for flag in (machine.toolchain.optimize, *flags) if flag.startswith("-O")]
        toolchain = replace(machine.toolchain, optimize=levels[-1])
        self._machine, self._dtype = machine, dtype.newbyteorder("<")
        image = build_image(files, entry, toolchain, machine.simulator.layout(target), flags)
        self._job = Job(
            target, toolchain, image, input_bytes, size * dtype.itemsize, machine.flash_waits
        )
        if memories := target.memories:
            self._job.check_fits(f"the {target.name}", memories.flash, memories.ram)

    def run(self, inputs: Array) -> tuple[Array, Array]:
        """Each row's output and cost. A cost is in cycles where those are counted."""
        calls = self._call(self._machine.simulator, inputs)
        return self._outputs(calls), _costs(calls)

    def measure(self, inputs: Array) -> tuple[Array, Array, Measurement]:
        """What `run` gives, and the figures for a report."""
        job, image, simulator = self._job, self._job.image, self._machine.simulator
        calls = self._call(simulator, inputs)
        instructions = calls.instructions
        if instructions is None:
            instructions = self._call(SIMULATORS[job.toolchain.simulator], inputs).instructions
        assert instructions is not None
        found = Measurement(
            job.target.name,
            job.toolchain.optimize,
            samples=len(inputs),
            instructions=float(instructions.mean()),
            most_instructions=int(instructions.max()),
            code_bytes=image.code_bytes,
            constant_bytes=image.constant_bytes,
            static_bytes=len(image.ram),
            stack_bytes=int(calls.stack_bytes.max()),
            io_bytes=job.input_bytes + job.output_bytes,
            library_calls=image.library_calls,
            stack_bound=image.stack_bound,
        )
        if calls.cycles is not None:
            shares = {name: n / len(inputs) for name, n in calls.cycles_by_function.items()}
            found = replace(
                found,
                core=simulator.core(job.target),
                flash_waits=job.flash_waits,
                cycles=float(calls.cycles.mean()),
                most_cycles=int(calls.cycles.max()),
                cycles_by_function=shares,
                caveat=calls.caveat,
            )
        return self._outputs(calls), _costs(calls), found

    def _call(self, simulator: Simulator, inputs: Array) -> Calls:
        rows = np.ascontiguousarray(inputs, inputs.dtype.newbyteorder("<"))
        calls = simulator.run(self._job, rows.reshape(len(rows), -1).view(np.uint8))
        if len(_costs(calls)) != len(inputs):
            raise TableNetError(f"the simulator of {self._job.target.name} stopped early")
        return calls

    def _outputs(self, calls: Calls) -> Array:
        return np.ascontiguousarray(calls.outputs).view(self._dtype)


def _costs(calls: Calls) -> Array:
    counts = calls.instructions if calls.cycles is None else calls.cycles
    assert counts is not None
    return counts.astype(np.int64)


def emulate(
    files: Mapping[str, str],
    entry: str,
    inputs: Array,
    output: tuple[int, DType],
    target: str | Target | Machine,
    optimize: str,
    flags: Sequence[str] = (),
) -> tuple[Array, Measurement]:
    """Build `net.c` and call `entry(in, out)` on each row of `inputs`, as `Emulation` does."""
    machine = target if isinstance(target, Machine) else Machine.of(target)
    emulation = Emulation(machine, files, entry, inputs[0].nbytes, output, [optimize, *flags])
    outputs, _, found = emulation.measure(inputs)
    return outputs, found
