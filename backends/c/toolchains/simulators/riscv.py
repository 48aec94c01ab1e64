"""RV32 under QEMU, which counts instructions but not cycles. `riscv.c` runs beside the model."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from tablenet_ir.backends.c.toolchains.image import Layout
from tablenet_ir.backends.c.toolchains.simulators.driver import missing_programs
from tablenet_ir.backends.c.toolchains.simulators.interface import Calls, Job, Simulator
from tablenet_ir.backends.c.toolchains.tools import run_tool, workspace
from tablenet_ir.support.arrays import Array
from tablenet_ir.targets import Target

GCC, NM = "riscv64-unknown-elf-gcc", "riscv64-unknown-elf-nm"
QEMU = "qemu-system-riscv32"
# QEMU links the model again, with picolibc. This layout serves for sizes and for the Verilog cores.
LAYOUT = Layout(flash=0x1_0000, ram=0x4000_0000)
_MEMORY = {
    "__flash": 0x8000_0000,
    "__flash_size": 0x3000_0000,
    "__ram": 0xB000_0000,
    "__ram_size": 0x1000_0000,
    "__stack_size": 0x10_0000,
}
_MACHINE = "-M virt -m 1G -bios none -nographic -monitor none -serial none -nic none"


class Qemu(Simulator):
    speed = 200_000_000

    def core(self, target: Target) -> str:
        return "QEMU"

    def layout(self, target: Target) -> Layout:
        return LAYOUT

    def missing(self) -> list[str]:
        return missing_programs(QEMU)

    def run(self, job: Job, inputs: Array) -> Calls:
        toolchain = job.toolchain
        link = [toolchain.compiler, *toolchain.flags, toolchain.optimize]
        link += [f"-DINPUT_BYTES={job.input_bytes}", f"-DOUTPUT_BYTES={job.output_bytes}"]
        link += [f"-DENTRY={job.image.entry_name}", "--oslib=semihost", "--crt0=semihost"]
        link += [f"-Wl,--defsym={symbol}={value:#x}" for symbol, value in _MEMORY.items()]
        link += [str(Path(__file__).with_name("riscv.c")), "net.o", "-lm", "-o", "net.elf"]
        padded_output = job.output_bytes + -job.output_bytes % 4
        record = np.dtype([("instructions", "<u8"), ("stack", "<u4"), ("out", "u1", padded_output)])
        with workspace({"net.o": job.image.object_file, "samples.bin": inputs.tobytes()}) as folder:
            run_tool(link, folder)
            counting = ["-semihosting", "-icount", "shift=0", "-kernel", "net.elf"]
            run_tool([QEMU, *_MACHINE.split(), *counting], folder)
            calls = np.fromfile(folder / "results.bin", record)
        outputs = calls["out"][:, : job.output_bytes]
        return Calls(outputs, calls["stack"], calls["instructions"], cycles=None)
