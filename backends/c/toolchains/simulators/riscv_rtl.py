"""RV32 on two real cores, PicoRV32 and VexRiscv, whose Verilog runs under Verilator."""

from __future__ import annotations

from abc import abstractmethod

from tablenet_ir.backends.c.toolchains.image import Layout
from tablenet_ir.backends.c.toolchains.simulators.driver import (
    Driver,
    missing_programs,
    package_folder,
)
from tablenet_ir.backends.c.toolchains.simulators.interface import Calls, Job, Simulator
from tablenet_ir.backends.c.toolchains.simulators.riscv import LAYOUT
from tablenet_ir.support.arrays import Array
from tablenet_ir.targets import Target

_VERILATOR = "verilator --cc --exe --build -O3 -Wno-fatal -Wno-lint -Wno-style --no-timing"
_OPTIMIZATION = "OPT_FAST=-O1 OPT_GLOBAL=-O0"  # higher levels take longer to build


class _VerilogCore(Simulator):
    speed = 2_000_000
    has_flash_waits = True
    packages = ("verilator", "g++", "make")
    top_module: str

    @abstractmethod
    def _configuration(self, target: Target) -> tuple[str, list[str]]:
        """The Verilog file, and the arguments that Verilator needs for it."""

    def layout(self, target: Target) -> Layout:
        return LAYOUT

    def missing(self) -> list[str]:
        absent = [name for name in self.python_packages if not package_folder(name)]
        return missing_programs(*self.packages) + absent

    def run(self, job: Job, inputs: Array) -> Calls:
        file, arguments = self._configuration(job.target)
        package = package_folder(self.python_packages[0])
        assert package is not None
        verilog = package / "verilog" / file
        command = [*_VERILATOR.split(), "--prefix", "Core", "--top-module", self.top_module]
        command += ["--Mdir", ".", "-MAKEFLAGS", _OPTIMIZATION, "-o", "driver", *arguments]
        driver = Driver("riscv_rtl.cpp", (*command, str(verilog), "riscv_rtl.cpp"), (verilog,))
        return driver.run(self.core(job.target), job, inputs)


class PicoRV32(_VerilogCore):
    """With its barrel shifter, its fast multiplier and compressed instructions."""

    python_packages = ("pythondata-cpu-picorv32",)
    top_module = "picorv32"

    def core(self, target: Target) -> str:
        return "PicoRV32"

    def _configuration(self, target: Target) -> tuple[str, list[str]]:
        options = ("BARREL_SHIFTER", "COMPRESSED_ISA", "ENABLE_FAST_MUL", "ENABLE_DIV")
        return "picorv32.v", [*(f"-G{option}=1" for option in options), "-CFLAGS", "-DPICORV32"]


class VexRiscv(_VerilogCore):
    """LiteX's "Full" variant, or for compressed instructions "IMAC". Both have two 4 KiB caches."""

    python_packages = ("pythondata-cpu-vexriscv",)
    top_module = "VexRiscv"

    def core(self, target: Target) -> str:
        return f"VexRiscv {_variant(target)}"

    def _configuration(self, target: Target) -> tuple[str, list[str]]:
        return f"VexRiscv_{_variant(target)}.v", []


def _variant(target: Target) -> str:
    assert target.toolchain is not None
    flag = next(flag for flag in target.toolchain.flags if flag.startswith("-march="))
    extensions = flag.removeprefix("-march=rv32").partition("_")[0]
    return "IMAC" if "c" in extensions else "Full"
