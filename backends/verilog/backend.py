"""The Verilog backend as the registry offers it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from tablenet_ir.backends.base import Backend, EmitRequest, Engine, MeasureRequest, Report
from tablenet_ir.backends.footprint import Footprint
from tablenet_ir.backends.verilog.kernels.choice import (
    WITHOUT_A_TARGET,
    check_fit,
    design_for,
    fpga_target,
)
from tablenet_ir.backends.verilog.kernels.design import Design
from tablenet_ir.backends.verilog.output.export import check_name, emitted_files, write_design
from tablenet_ir.backends.verilog.toolchains.bench import measure
from tablenet_ir.backends.verilog.toolchains.simulation import Simulation
from tablenet_ir.ir.module import Module
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.targets import Target, find_target

# Unless the user says how many, `bench` runs as many samples as fit in so many cycles at worst.
_FEWEST_SAMPLES, _MOST_SAMPLES, _SIMULATED_CYCLES = 4, 100, 20_000_000


@dataclass(frozen=True)
class _BlockRam(Footprint):
    """An FPGA has one kind of memory for both tables and values. All of it counts as flash."""

    summary: str = ""

    def __str__(self) -> str:
        return self.summary


class VerilogBackend(Backend):
    output = "a folder"
    takes_floats = False
    takes_every_op = False

    def build(self, module: Module, threads: int = 1) -> Engine:
        return Simulation(design_for(module, fpga_target(module, None)))

    def emitted_files(self, request: EmitRequest) -> list[Path]:
        return emitted_files(request.path, _top(request))

    def emit(self, module: Module, request: EmitRequest) -> str:
        name, target = _top(request), fpga_target(module, request.target)
        design = design_for(module, target, request.design, request.lanes)
        if target or design.kind == "parallel":  # a huge circuit would take hours to write
            check_fit(design, target or find_target(WITHOUT_A_TARGET[design.kind]))
        written = write_design(design, request.path, name)
        lines = [f"wrote {', '.join(map(str, written))}", _summary(design)]
        if target is None and not design.fits:
            lines.append("That is too much for this device. Compile with an FPGA as --target.")
        return "\n".join(lines)

    def footprint(self, module: Module, target: Target, estimate: bool = False) -> Footprint:
        design = design_for(module, target)
        if design.blocks <= design.fpga.blocks:
            check_fit(design, target)  # the search can trade blocks, but not cells
        return _BlockRam(
            0, design.blocks * design.fpga.block_bytes, 0, 0, 0, summary=_summary(design)
        )

    def measure(
        self, module: Module, samples: Sequence[Array], target: Target, request: MeasureRequest
    ) -> Report:
        if request.core is not None or request.flash_waits is not None:
            raise TableNetError(f"--core and --flash-waits are for processors, not {target.name}")
        design = design_for(module, target, request.design, request.lanes)
        check_fit(design, target)
        usual = min(max(_SIMULATED_CYCLES // design.most_cycles, _FEWEST_SAMPLES), _MOST_SAMPLES)
        return measure(design, [x[: request.samples or usual] for x in samples], target)


def _top(request: EmitRequest) -> str:
    name = "net" if request.name is None else request.name
    check_name(name)
    return name


def _summary(design: Design) -> str:
    fpga = design.fpga
    return (
        f"A {design}. On the {fpga.part} it takes {design.blocks:,} of {fpga.blocks} block RAMs, "
        f"and by estimate {round(design.cells, -1):,} of {fpga.cells:,} logic cells."
    )


BACKEND = VerilogBackend()
