"""The tools that build a program for a chip and run it there, in simulation."""

from __future__ import annotations

from dataclasses import dataclass

# Bytes of machine code for each operation in generated C, as `size_estimate.py` counts them. Each
# is a quarter above the most that the compiler took on compiled models and on generated programs:
# 2.72 on AVR, the MSP430 and RV32I, 2.13 with compressed RV32 instructions, and 2.27 in Thumb.
_OPERATION_BYTES, _COMPRESSED_BYTES, _THUMB_BYTES = 3.4, 2.7, 2.9


@dataclass(frozen=True)
class Toolchain:
    """`flags` select the core, and `optimize` is the level that its code is tuned for.

    `simulator` names the simulator in the target's backend. `packages` are the Debian packages
    that hold the tools, for the message that says how to install them. `linker` is the command
    that links, where the compiler cannot. `c_library` is the name of a C library that is packaged
    apart from the compiler, and one of its files, by which to tell that it is installed.
    `operation_bytes` sizes the code, on the safe side, where the compiler is not installed.
    """

    compiler: str
    flags: tuple[str, ...]
    optimize: str
    simulator: str
    packages: tuple[str, ...]
    linker: tuple[str, ...] = ()
    c_library: tuple[str, str] | None = None
    operation_bytes: float = _OPERATION_BYTES


def riscv_gcc(architecture: str, abi: str, optimize: str) -> Toolchain:
    return Toolchain(
        compiler="riscv64-unknown-elf-gcc",
        flags=(f"-march={architecture}", f"-mabi={abi}", "--specs=picolibc.specs"),
        optimize=optimize,
        simulator="qemu",
        packages=("gcc-riscv64-unknown-elf", "picolibc-riscv64-unknown-elf", "qemu-system-misc"),
        c_library=("picolibc", "picolibc.specs"),
        operation_bytes=_COMPRESSED_BYTES if architecture.endswith("c") else _OPERATION_BYTES,
    )


def arm_gcc(cpu: str = "cortex-m0plus", optimize: str = "-O2") -> Toolchain:
    return Toolchain(
        compiler="arm-none-eabi-gcc",
        flags=(f"-mcpu={cpu}", "-mthumb"),
        optimize=optimize,
        simulator="unicorn",
        packages=("gcc-arm-none-eabi", "libnewlib-arm-none-eabi"),
        c_library=("newlib", "libc.a"),
        operation_bytes=_THUMB_BYTES,
    )


def avr_gcc(chip: str = "atmega328p", optimize: str = "-Os") -> Toolchain:
    return Toolchain(
        compiler="avr-gcc",
        flags=(f"-mmcu={chip}",),
        optimize=optimize,
        simulator="simavr",
        packages=("gcc-avr", "avr-libc"),
        c_library=("avr-libc", "libc.a"),
    )


def msp430_clang(optimize: str = "-Os") -> Toolchain:
    return Toolchain(
        compiler="clang",
        flags=("--target=msp430", "-ffreestanding"),
        optimize=optimize,
        simulator="mspdebug",
        packages=("clang", "lld"),
        linker=("ld.lld", "--nmagic"),
    )
