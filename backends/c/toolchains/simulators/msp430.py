"""The MSP430, under mspdebug's simulator, whose tracer counts instructions and cycles."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from tablenet_ir.backends.c.toolchains.image import Layout
from tablenet_ir.backends.c.toolchains.simulators.driver import missing_programs
from tablenet_ir.backends.c.toolchains.simulators.interface import PAINT, Calls, Job, Simulator
from tablenet_ir.backends.c.toolchains.tools import run_tool, workspace
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.sizes import format_size
from tablenet_ir.targets import Target

# The simulator has one 64 KiB memory. Peripherals lie below these addresses and vectors above.
_MEMORY_START, _MEMORY_END = 0x200, 0xFFC0
_STOP = _MEMORY_END  # where a call returns to
_RETURN_ADDRESS_BYTES = 2
# `dec r14`, which takes one cycle on the chip. It is run first, to see what the simulator counts.
_PROBE, _PROBE_ADDRESS = "1e 83", _STOP + 2
_OVERCOUNT = (
    "this mspdebug counts up to 2 cycles too many for each instruction with the constant "
    "1, 2, 4, 8 or -1, so a real chip is faster"
)


class Mspdebug(Simulator):
    speed = 10_000_000
    packages = ("mspdebug",)

    def core(self, target: Target) -> str:
        return "MSP430"

    def layout(self, target: Target) -> Layout:
        return Layout(_MEMORY_START, ram=None, library=Path(__file__).with_name("msp430.s"))

    def missing(self) -> list[str]:
        return missing_programs("mspdebug")

    def run(self, job: Job, inputs: Array) -> Calls:
        image = job.image
        needed = job.stack_limit + (image.stack_bound or 0) - _MEMORY_START
        if needed > _MEMORY_END - _MEMORY_START:
            raise TableNetError(
                f"the model takes {format_size(needed)} of flash and RAM, and the MSP430 addresses "
                f"{format_size(_MEMORY_END - _MEMORY_START)}; compile it with a smaller --flash"
            )
        stack_pointer = _MEMORY_END - _RETURN_ADDRESS_BYTES
        painted = bytes([PAINT]) * (stack_pointer - job.output_address)
        files: dict[str, str | bytes] = {
            "memory.bin": image.flash.ljust(image.ram_start - _MEMORY_START, b"\0") + image.ram,
            "paint.bin": painted + _STOP.to_bytes(_RETURN_ADDRESS_BYTES, "little"),
        }
        script = ["simio add tracer counts", f"load_raw memory.bin {_MEMORY_START}"]
        script += [f"mw {_PROBE_ADDRESS} {_PROBE}", f"set 0 {_PROBE_ADDRESS}", "step"]
        script += ["simio info counts", f"setbreak {_STOP}"]
        for number, row in enumerate(inputs):
            files[f"in{number}.bin"] = row.tobytes()
            script += [
                f"load_raw in{number}.bin {job.input_address}",
                f"load_raw paint.bin {job.output_address}",
                f"set 0 {image.entry}",
                f"set 1 {stack_pointer}",
                f"set 12 {job.input_address}",
                f"set 13 {job.output_address}",
                "simio config counts clear",
                "run",
                "simio info counts",
                f"save_raw {job.output_address} {len(painted)} out{number}.bin",
            ]
        with workspace({**files, "script": "\n".join([*script, ""])}) as folder:
            printed = run_tool(["mspdebug", "-n", "sim", "read script"], folder)
            after = [np.fromfile(folder / f"out{n}.bin", np.uint8) for n in range(len(inputs))]
        outputs, stacks = np.hsplit(np.stack(after), [job.output_bytes])
        is_reached = np.logical_or.accumulate(stacks != PAINT, axis=1)
        instructions, cycles = (
            np.array(re.findall(rf"^{label}:\s*(\d+)", printed, re.MULTILINE), np.int64)
            for label in ("Instruction count", "MCLK")
        )
        stack_bytes = is_reached.sum(axis=1) + _RETURN_ADDRESS_BYTES
        caveat = _OVERCOUNT if cycles[0] > 1 else None
        return Calls(outputs, stack_bytes, instructions[1:], cycles[1:], caveat=caveat)
