"""Picks the design for a program and a target, and refuses one that the device cannot hold."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral

from tablenet_ir.backends.verilog.kernels.design import Design
from tablenet_ir.backends.verilog.kernels.folded.design import Folded
from tablenet_ir.backends.verilog.kernels.parallel.design import Parallel
from tablenet_ir.backends.verilog.program.boundary import Boundary
from tablenet_ir.backends.verilog.program.steps import Step, steps_of
from tablenet_ir.ir.module import Module
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.targets import TARGETS, Target, find_target, recorded_target
from tablenet_ir.targets.fpga import DESIGNS, MOST_LANES

# Without a target, these give each design its shape.
WITHOUT_A_TARGET = {"folded": "ecp5-25f", "parallel": "xc7"}


def fpga_target(module: Module, name: str | None) -> Target | None:
    """The FPGA of this name, or else the program's own target if that is an FPGA."""
    target = find_target(name) if name else recorded_target(module)
    if name and target and not target.fpga:
        fpgas = ", ".join(known.name for known in TARGETS.values() if known.fpga)
        raise TableNetError(f"{target.name} is not an FPGA; Verilog is written for {fpgas}")
    return target if target and target.fpga else None


def design_for(
    module: Module, target: Target | None, kind: str | None = None, lanes: int | None = None
) -> Design:
    """The design of this `kind`, or else the one that suits the target. It may be too large."""
    if kind not in (None, *DESIGNS):
        raise TableNetError(f"{kind!r} is not a design; expected {' or '.join(DESIGNS)}")
    if kind == "parallel" and lanes is not None:
        raise TableNetError("--lanes is for the folded design; the parallel one has no lanes")
    fpga = (target or find_target(WITHOUT_A_TARGET[kind or "folded"])).fpga
    assert fpga is not None
    if lanes is not None and not (isinstance(lanes, Integral) and 1 <= lanes <= MOST_LANES):
        raise TableNetError(f"lanes must be from 1 to {MOST_LANES}, not {lanes!r}")
    boundary = Boundary(module.pruned())
    steps = steps_of(boundary)
    parallel = Parallel(boundary, steps, fpga)
    is_suitable = kind is None and lanes is None and fpga.suits_parallel(_products(steps))
    if kind == "parallel" or (is_suitable and parallel.fits):
        return parallel
    return Folded.fitted(boundary, steps, fpga, lanes or (None if target else fpga.lanes))


def _products(steps: Sequence[Step]) -> int:
    return sum(step.info.size * len(step.layer.elements) for step in steps if step.layer)


def check_fit(design: Design, target: Target) -> None:
    fpga = design.fpga
    if design.blocks > fpga.blocks:
        raise TableNetError(
            f"the {design} does not fit {target.name}: it needs {design.blocks:,} blocks of RAM "
            f"({design.blocks - design.value_blocks:,} for tables and constants, "
            f"{design.value_blocks:,} for values), and there are {fpga.blocks}. With --target "
            f"{target.name}, compile looks for tables that fit"
        )
    if not design.has_cells_enough:
        remedy = "fewer --lanes" if design.lanes else "--design folded"
        raise TableNetError(
            f"the {design} does not fit {target.name}: it needs about {design.cells:,} logic "
            f"cells, and there are {fpga.cells:,}, not all of which can be routed. Try {remedy}"
        )
