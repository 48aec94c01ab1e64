"""Cross-compiles C for RV32 and counts its instructions under QEMU."""

from __future__ import annotations

import re
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from tablenet_ir.backends.c.code.syntax import DType
from tablenet_ir.backends.c.toolchains.tools import run_tool, workspace
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.support.sizes import format_size
from tablenet_ir.targets import find_target

GCC, SIZE, NM = (f"riscv64-unknown-elf-{tool}" for tool in ("gcc", "size", "nm"))
QEMU = "qemu-system-riscv32"
_MEMORY = {
    "__flash": 0x8000_0000,
    "__flash_size": 0x3000_0000,
    "__ram": 0xB000_0000,
    "__ram_size": 0x1000_0000,
    "__stack_size": 0x10_0000,
}
_MACHINE = "-M virt -m 1G -bios none -nographic -monitor none -serial none -nic none"


@dataclass(frozen=True)
class Measurement:
    """One sample's cost, for the model's own object file. Instructions are not cycles."""

    target: str
    optimize: str
    samples: int
    instructions: float  # the mean
    most_instructions: int
    code_bytes: int
    constant_bytes: int
    static_bytes: int
    stack_bytes: int
    io_bytes: int
    library_calls: tuple[str, ...]  # the symbols that the object leaves undefined

    @property
    def flash_bytes(self) -> int:
        return self.code_bytes + self.constant_bytes

    @property
    def ram_bytes(self) -> int:
        return self.static_bytes + self.stack_bytes + self.io_bytes

    def as_dict(self) -> dict[str, object]:
        return asdict(self) | {"flash_bytes": self.flash_bytes, "ram_bytes": self.ram_bytes}

    def __str__(self) -> str:
        return (
            f"{self.target} {self.optimize}, {self.samples} samples\n"
            f"instructions: {self.instructions:,.0f} on average, "
            f"{self.most_instructions:,} at most\n"
            f"flash: {format_size(self.flash_bytes)} (code {format_size(self.code_bytes)}, "
            f"constants {format_size(self.constant_bytes)})\n"
            f"RAM: {format_size(self.ram_bytes)} (static {format_size(self.static_bytes)}, "
            f"stack {format_size(self.stack_bytes)}, input and output {format_size(self.io_bytes)})"
        )


def compiler(target: str, optimize: str) -> list[str]:
    """The command that compiles for a target, once the tools are known to be there."""
    toolchain = find_target(target).toolchain
    if toolchain is None:
        raise TableNetError(f"{target} is not a chip, so it has no cross-compiler")
    missing = [tool for tool in (GCC, SIZE, NM, QEMU) if shutil.which(tool) is None]
    if not missing and run_tool([GCC, "-print-file-name=picolibc.specs"], Path()).count("/") == 0:
        missing = ["picolibc"]
    if missing:
        raise TableNetError(
            f"measuring on {target} needs {', '.join(missing)}; on Debian or Ubuntu, "
            f"apt install {' '.join(toolchain.packages)}"
        )
    return [toolchain.compiler, optimize, *toolchain.flags]


def emulate(
    files: Mapping[str, str],
    entry: str,
    inputs: Array,
    output: tuple[int, DType],
    target: str,
    optimize: str,
    flags: Sequence[str] = (),
) -> tuple[Array, Measurement]:
    """Call `entry(in, out)` of `net.c` on each row of `inputs`. `output` is a size and a type."""
    size, dtype = output
    sizes = {"INPUT_BYTES": inputs[0].nbytes, "OUTPUT_BYTES": size * dtype.itemsize}
    gcc = compiler(target, optimize)
    link = [
        *(f"-D{key}={value}" for key, value in (sizes | {"ENTRY": entry}).items()),
        *(f"-Wl,--defsym={symbol}={value:#x}" for symbol, value in _MEMORY.items()),
        *("--oslib=semihost", "--crt0=semihost", str(Path(__file__).with_name("harness.c"))),
    ]
    samples = inputs.astype(inputs.dtype.newbyteorder("<")).tobytes()
    with workspace({**files, "samples.bin": samples}) as folder:
        run_tool([*gcc, *flags, "-c", "net.c"], folder)
        run_tool([*gcc, *link, "net.o", "-lm", "-o", "net.elf"], folder)
        sections = _sections(run_tool([SIZE, "-A", "net.o"], folder))
        undefined = run_tool([NM, "--undefined-only", "net.o"], folder).split()[1::2]
        counting = ["-semihosting", "-icount", "shift=0", "-kernel", "net.elf"]
        run_tool([QEMU, *_MACHINE.split(), *counting], folder)
        results = (folder / "results.bin").read_bytes()
    padding = -sizes["OUTPUT_BYTES"] % 4
    fields = [("instructions", "<u8"), ("stack", "<u4"), ("out", dtype.newbyteorder("<"), (size,))]
    records: Array = np.frombuffer(results, np.dtype([*fields, ("padding", "u1", (padding,))]))
    return records["out"], Measurement(
        target,
        optimize,
        samples=len(records),
        instructions=float(records["instructions"].mean()),
        most_instructions=int(records["instructions"].max()),
        code_bytes=sections["text"],
        constant_bytes=sections["rodata"] + sections["data"],
        static_bytes=sections["bss"] + sections["data"],
        stack_bytes=int(records["stack"].max()),
        io_bytes=sum(sizes.values()),
        library_calls=tuple(undefined),
    )


def _sections(listing: str) -> dict[str, int]:
    """Bytes by kind of section. Small-data sections count with their kind."""
    totals = dict.fromkeys(("text", "rodata", "data", "bss"), 0)
    for name, size in re.findall(r"^\.s?(text|rodata|data|bss)\S*\s+(\d+)", listing, re.MULTILINE):
        totals[name] += int(size)
    return totals
