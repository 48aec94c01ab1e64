"""Measures a design: cycles from a simulation, and cells and the clock from the open tools."""

from __future__ import annotations

import shutil
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from tablenet_ir.backends.verilog.kernels.design import Design
from tablenet_ir.backends.verilog.toolchains.simulation import Mode, Run, Simulation
from tablenet_ir.backends.verilog.toolchains.synthesis import Resources, implement
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.targets import Target

_STALLED_SAMPLES = 8


@dataclass(frozen=True)
class Measurement:
    """`cycles` is the mean from a lone sample's first input beat to its last output beat.

    `interval` is the mean from one result to the next while samples follow each other at once.
    `resources` is None where yosys is not installed.
    """

    target: Target
    design: Design
    samples: int
    cycles: float
    most_cycles: int
    interval: float
    resources: Resources | None

    def as_dict(self) -> dict[str, object]:
        found = asdict(self.resources) if self.resources else {"not_routed": _NO_YOSYS}
        return {
            "target": self.target.name,
            "design": self.design.kind,
            "lanes": self.design.lanes or None,
            "samples": self.samples,
            "cycles": self.cycles,
            "most_cycles": self.most_cycles,
            "interval": self.interval,
            **dict.fromkeys(("luts", "flip_flops", "block_rams", "dsps", "cells", "mhz")),
            **found,
            "microseconds": self.microseconds,
        }

    @property
    def microseconds(self) -> float | None:
        return self.cycles / self.resources.mhz if self.resources and self.resources.mhz else None

    def __str__(self) -> str:
        fpga, found = self.design.fpga, self.resources
        lines = [
            f"A {self.design} on the {fpga.part}, with {self.samples:,} samples:",
            f"Latency: {self.cycles:,.0f} cycles on average, and at most {self.most_cycles:,}.",
            f"Interval between results: {self.interval:,.0f} cycles on average.",
        ]
        if found is None:
            return "\n".join([*lines, f"Not synthesized: {_NO_YOSYS}."])
        lines.append(
            f"By yosys: {found.luts:,} LUT{fpga.lut_inputs}, {found.flip_flops:,} flip-flops, "
            f"{found.block_rams} of {fpga.blocks} block RAMs, {found.dsps} DSPs."
        )
        if found.not_routed:
            return "\n".join([*lines, f"Not placed and routed: {found.not_routed}."])
        lines.append(
            f"By nextpnr: {found.cells:,} of {fpga.cells:,} logic cells, and up to {found.mhz:g} "
            f"MHz, at which the latency is {self.microseconds:,.1f} microseconds."
        )
        return "\n".join(lines)


_NO_YOSYS = "yosys is not installed"


def measure(design: Design, samples: Sequence[Array], target: Target) -> Measurement:
    frames = design.boundary.input_frames(samples)
    if not len(frames):
        raise TableNetError("there are no samples to measure")
    simulation, expected = Simulation(design), design.boundary.expected_frames(frames)

    def checked(mode: Mode, which: Array) -> Run:
        run = simulation.run(frames[which], mode)
        if (wrong := np.flatnonzero((run.frames != expected[which]).any(axis=1))).size:
            raise TableNetError(
                f"the design and the interpreter differ on sample {which[wrong[0]]}"
            )
        return run

    every = np.arange(len(frames))
    checked("stalls", every[:_STALLED_SAMPLES])
    alone, flowing = checked("alone", every), checked("flowing", np.r_[0, every])
    latencies = alone.last_cycles - alone.first_cycles + 1
    return Measurement(
        target,
        design,
        samples=len(frames),
        cycles=float(latencies.mean()),
        most_cycles=int(latencies.max()),
        interval=float(np.diff(flowing.last_cycles).mean()),
        resources=implement(design) if shutil.which("yosys") else None,
    )
