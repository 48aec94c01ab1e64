"""8-bit AVR chips, under simavr, which counts their cycles exactly."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from tablenet_ir.backends.c.toolchains.image import Layout
from tablenet_ir.backends.c.toolchains.simulators.driver import Driver, missing_programs
from tablenet_ir.backends.c.toolchains.simulators.interface import Calls, Job, Simulator
from tablenet_ir.backends.c.toolchains.tools import run_tool
from tablenet_ir.support.arrays import Array
from tablenet_ir.targets import Target

_DATA_SPACE = 0x80_0000  # what the linker adds to addresses in RAM
_DRIVER = Driver("avr.c", ("cc", "-O2", "avr.c", "-lsimavr", "-o", "driver"))


@dataclass(frozen=True)
class _Chip:
    name: str
    flash_bytes: int
    ram_start: int
    ram_bytes: int


# A target is simulated on its own chip if that is listed here, and otherwise on the roomy one. That
# runs the ATmega328P's code in the same cycles, and a 16-bit pointer reaches 64 KiB of its flash.
_CHIPS = {
    "atmega328p": _Chip("atmega328p", 32 * 1024, 0x100, 2048),
    "attiny85": _Chip("attiny85", 8 * 1024, 0x60, 512),
}
_ROOMY_CHIP = _Chip("atmega1284p", 64 * 1024, 0x100, 16 * 1024)


class Simavr(Simulator):
    speed = 40_000_000
    packages = ("libsimavr-dev", "libelf-dev", "gcc", "libc6-dev")

    def core(self, target: Target) -> str:
        return _chip(target).name

    def layout(self, target: Target) -> Layout:
        return Layout(flash=0, ram=_DATA_SPACE + _chip(target).ram_start, constants_in_ram=True)

    def missing(self) -> list[str]:
        if missing := missing_programs("cc"):
            return missing
        library = run_tool(["cc", "-print-file-name=libsimavr.so"], Path())
        return [] if Path(library.strip()).is_absolute() else ["libsimavr"]

    def run(self, job: Job, inputs: Array) -> Calls:
        chip = _chip(job.target)
        job.check_fits(f"the simulated {chip.name}", chip.flash_bytes, chip.ram_bytes)
        return _DRIVER.run(chip.name, job, inputs, job.image.ram_start + chip.ram_bytes)


def _chip(target: Target) -> _Chip:
    """The chip that the compiler's flags name, unless the target leaves the sizes open."""
    assert target.toolchain is not None and target.memories is not None
    for name, chip in _CHIPS.items():
        if f"-mmcu={name}" in target.toolchain.flags and target.memories.flash is not None:
            return chip
    return _ROOMY_CHIP
