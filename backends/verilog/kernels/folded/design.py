"""Puts the folded design together, and fits it to an FPGA."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from tablenet_ir.backends.verilog.code.memory import Memory
from tablenet_ir.backends.verilog.code.syntax import chosen, count_bits
from tablenet_ir.backends.verilog.code.templates import render_module
from tablenet_ir.backends.verilog.kernels.design import Design
from tablenet_ir.backends.verilog.kernels.folded.buffers import Buffers
from tablenet_ir.backends.verilog.kernels.folded.finisher import Finisher
from tablenet_ir.backends.verilog.kernels.folded.reader import Reader
from tablenet_ir.backends.verilog.kernels.folded.summer import LIST_SLACK, Summer
from tablenet_ir.backends.verilog.program.boundary import Boundary
from tablenet_ir.backends.verilog.program.steps import Step
from tablenet_ir.targets.fpga import Fpga

_STEP_CYCLES = 64  # more than the pipeline takes to fill and to empty
# Where blocks run out, constant memories may take this share of the cells instead.
_SHARE_FOR_SPILLS = 0.1


class Folded(Design):
    kind = "folded"
    input_beat = output_beat = 1

    def __init__(self, boundary: Boundary, steps: Sequence[Step], fpga: Fpga, lanes: int) -> None:
        super().__init__(boundary, fpga)
        self.steps, self.finisher = steps, Finisher(steps)
        self.buffers = Buffers(steps, fpga)
        self.reader = Reader(steps, self.buffers) if any(step.reads for step in steps) else None
        has_layers = any(step.layer for step in steps)
        self.summer = Summer(steps, fpga, lanes, self.finisher.total_bits) if has_layers else None
        self.lanes = self.summer.lanes if self.summer else 0
        units = (self.finisher, self.reader, self.summer)
        self.memories = [memory for unit in units if unit for memory in unit.memories]
        self._place_constants()

    @classmethod
    def fitted(
        cls, boundary: Boundary, steps: Sequence[Step], fpga: Fpga, lanes: int | None
    ) -> Folded:
        """With `lanes`, or else the device's usual number, halved until the design fits.

        If none fits, it is the one that takes the fewest blocks.
        """
        tried = list[Folded]()
        count = lanes or fpga.lanes
        while count and not (tried and (lanes or tried[-1].fits)):
            tried.append(cls(boundary, steps, fpga, count))
            count = tried[-1].lanes // 2
        return tried[-1] if tried[-1].fits else min(tried, key=lambda design: design.blocks)

    def __str__(self) -> str:
        return f"folded design with {self.lanes} lane{'s' * (self.lanes != 1)}"

    def blocks_of(self, memory: Memory) -> int:
        if memory.in_logic:
            return 0
        return self.fpga.blocks_for(memory.depth, memory.width, is_written=memory.data is None)

    @property
    def blocks(self) -> int:
        return sum(map(self.blocks_of, self.memories))

    @property
    def value_blocks(self) -> int:
        return sum(self.blocks_of(memory) for memory in self.memories if memory.data is None)

    @property
    def cells(self) -> int:
        """Each register is counted as a cell, with the logic that feeds it."""
        finisher, summer, reader = self.finisher, self.summer, self.reader
        step_bits = count_bits(len(self.steps))
        cells = 100 + 10 * len(self.steps) + 8 * step_bits + 4 * finisher.constants.slot_bits
        cells += 4 * finisher.total_bits + (5 + len(finisher.shifts) // 2) * finisher.shifted_bits
        if summer:
            shifter = (summer.entry_bits + summer.shifts[-1]) * count_bits(len(summer.shifts))
            lane = 2 * summer.sum_bits + summer.entry_bits * (1 + len(summer.banks)) // 2 + shifter
            cells += summer.lanes * lane + 8 * summer.address_bits + 6 * summer.chunk_bits + 100
        if reader:
            counted = sum(number.bits for number in reader.counted)
            cells += (4 + len(reader.walks) // 2) * counted + 20 * len(reader.loops)
            cells += 8 * reader.result_bits
        return cells + sum(self._cells_of(memory) for memory in self.memories if memory.in_logic)

    @property
    def most_cycles(self) -> int:
        cycles = self.boundary.inputs.frame_bytes + 2 * self.boundary.outputs.frame_bytes
        for step in self.steps:
            cycles += (
                _STEP_CYCLES + 2 * step.info.size + (step.reads.inside.size if step.reads else 0)
            )
        summing = [step for step in self.steps if step.layer]
        for step, sliced in zip(summing, self.summer.layers if self.summer else (), strict=True):
            layer = sliced.layer
            slices = step.info.size // layer.width * sliced.slices
            cycles += slices * (layer.chunks * len(layer.terms) + _STEP_CYCLES)
        return cycles

    def _parts(self, name: str, data_apart: bool) -> dict[str, str]:
        step_bits = count_bits(len(self.steps))

        def by_step(width: int, selector: str, options: Sequence[int | str | None]) -> str:
            return chosen(width, selector, step_bits, options)

        module = partial(
            render_module,
            **vars(self),
            name=name,
            design=self,
            step_bits=step_bits,
            by_step=by_step,
        )
        units = ["finisher"] + ["reader"] * bool(self.reader)
        units += ["lister", "summer", "lane"] * bool(self.summer)
        files = {f"{name}.v": module("kernels/folded/top.v")}
        for unit in units:
            files[f"{name}_{unit}.v"] = module(f"kernels/folded/{unit}.v", slack=LIST_SLACK)
        for memory in self.memories:
            files |= memory.files(name, data_apart)
        return files

    def _cells_of(self, memory: Memory) -> int:
        if memory.data is None:
            return 2 * memory.depth * memory.width
        return self.fpga.rom_cells(memory.depth, memory.width)

    def _place_constants(self) -> None:
        """Small constant memories become logic, and so do the next smallest if blocks run out."""
        constant = [memory for memory in self.memories if memory.data is not None]
        for memory in constant:
            memory.in_logic = not self.fpga.rom_blocks(memory.depth, memory.width)
        room = _SHARE_FOR_SPILLS * self.fpga.cells
        in_blocks = [memory for memory in constant if not memory.in_logic]
        for memory in sorted(in_blocks, key=lambda m: self._cells_of(m) / self.blocks_of(m)):
            if self.blocks > self.fpga.blocks and self._cells_of(memory) <= room:
                memory.in_logic, room = True, room - self._cells_of(memory)
