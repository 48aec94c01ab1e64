"""One record per target. Adding one here is all that the commands need to offer it."""

from __future__ import annotations

from dataclasses import replace

from tablenet_ir.support.errors import TableNetError, suggest
from tablenet_ir.targets import fpga
from tablenet_ir.targets.cost.fpga import FoldedCost
from tablenet_ir.targets.cost.host import Host
from tablenet_ir.targets.cost.host_cpus import AVX2
from tablenet_ir.targets.cost.riscv import RiscV
from tablenet_ir.targets.cost.small_cores import CortexM0, NarrowCore
from tablenet_ir.targets.target import Memories, Target
from tablenet_ir.targets.toolchain import arm_gcc, avr_gcc, msp430_clang, riscv_gcc
from tablenet_ir.targets.tuning import AVR, CORTEX_M0, FAST, MSP430, SMALL

HOST = Target("host", 64, lambda _: Host(), FAST, memories=None, backend="tvm")

_KIB = 1024

_RV32EC = Target("rv32ec", 32, RiscV, SMALL, toolchain=riscv_gcc("rv32ec", "ilp32e", "-Os"))
_CORTEX_M0 = Target("cortex-m0", 32, CortexM0, CORTEX_M0, toolchain=arm_gcc())
_AVR = Target("avr", 8, NarrowCore, AVR, toolchain=avr_gcc())
_MSP430 = Target("msp430", 16, NarrowCore, MSP430, toolchain=msp430_clang())


def _fpga(name: str, device: fpga.Fpga) -> Target:
    """Block RAM takes the place of flash. The tuning serves C that is written for comparison."""
    memories = Memories(flash=device.blocks * device.block_bytes)
    return Target(name, 32, FoldedCost, FAST, memories, backend="verilog", fpga=device)


_RECORDS = (
    HOST,
    replace(HOST, name="avx2", cost_model=lambda _: Host(AVX2)),
    Target("rv32i", 32, RiscV, FAST, toolchain=riscv_gcc("rv32i", "ilp32", "-O2")),
    _RV32EC,
    # Programs make no use of this core's multiplier. It is here for comparing them with int8.
    Target("rv32im", 32, RiscV, FAST, toolchain=riscv_gcc("rv32im", "ilp32", "-O2")),
    _CORTEX_M0,
    _AVR,
    _MSP430,
    # Named chips are a core with its memories. The wait states are those at 48 MHz.
    replace(_RV32EC, name="ch32v003", memories=Memories(16 * _KIB, 2 * _KIB, flash_waits=1)),
    replace(
        _CORTEX_M0,
        name="stm32f030",  # the smallest of the family, the STM32F030F4
        memories=Memories(16 * _KIB, 4 * _KIB, flash_waits=1),
        toolchain=arm_gcc("cortex-m0"),
    ),
    replace(_AVR, name="atmega328p", memories=Memories(32 * _KIB, 2 * _KIB)),
    replace(_AVR, name="attiny85", memories=Memories(8 * _KIB, 512), toolchain=avr_gcc("attiny85")),
    replace(_MSP430, name="msp430g2553", memories=Memories(16 * _KIB, 512)),
    _fpga("ice40-up5k", fpga.ICE40_UP5K),
    _fpga("ice40-hx8k", fpga.ICE40_HX8K),
    _fpga("ecp5-25f", fpga.ECP5_25F),
    _fpga("xc7", fpga.XC7),
)
TARGETS = {target.name: target for target in _RECORDS}


def find_target(name: str) -> Target:
    """The record of this name, in any case, since data sheets write a chip's name in capitals."""
    if str(name).lower() not in TARGETS:
        known = f"{', '.join(TARGETS)}{suggest(str(name), TARGETS)}"
        raise TableNetError(f"unknown target {name!r}; expected {known}")
    return TARGETS[name.lower()]
