"""No compiler turns the generated C back into multiplications, on any target."""

import functools
import re

import numpy as np
import pytest
from c.networks import layer
from c.test_kernels import one_layer
from c.toolchains import run

from support import require_tools
from support.programs import random_program
from tablenet_ir.backends.c.output.sources import Sources
from tablenet_ir.ir import ops
from tablenet_ir.ir.schema import declared

ARM, RISCV = "arm-none-eabi", "riscv64-unknown-elf"
# Each core has a multiplier here, so that the compiler is tempted. Debian has no GCC for the
# MSP430. Clang 14 lacks RV32E, so that target's code is built for RV32IMC.
BUILDS = [
    ("rv32im", f"{RISCV}-gcc -march=rv32im -mabi=ilp32", f"{RISCV}-objdump"),
    ("rv32im", "clang --target=riscv32 -march=rv32im", f"{RISCV}-objdump"),
    ("rv32ec", f"{RISCV}-gcc -march=rv32emc -mabi=ilp32e", f"{RISCV}-objdump"),
    ("rv32ec", "clang --target=riscv32 -march=rv32imc", f"{RISCV}-objdump"),
    ("cortex-m0", f"{ARM}-gcc -mcpu=cortex-m0plus -mthumb", f"{ARM}-objdump"),
    ("cortex-m0", "clang --target=thumbv6m-none-eabi -mcpu=cortex-m0plus", f"{ARM}-objdump"),
    ("avr", "avr-gcc -mmcu=atmega328p", "avr-objdump"),
    ("avr", "clang --target=avr -mmcu=atmega328p -Wno-avr-rtlib-linking-quirks", "avr-objdump"),
    ("msp430", "clang --target=msp430", "llvm-objdump"),
]
# Shifts of 32 bits on a narrow core, and what tells an AVR's start-up code to clear the arena.
HARMLESS = re.compile(r"__mspabi_s(ll|ra|rl)l|__(ashl|ashr|lshr)si3|__do_(clear_bss|copy_data)")
MULTIPLIES = re.compile(r"^\s+[0-9a-f]+:\s+(\w*(?:mul|div|rem|mla)\w*)\s.*$", re.MULTILINE)


def programs_of_every_op():
    """Small generated programs, each of which has an op that those before it lack."""
    missing = set(declared(ops.Op)) - {ops.Round.mnemonic}  # that one takes floats
    for seed in range(2000):
        module = random_program(seed, moves=5)
        used = {op.mnemonic for op in module.pruned().ops}
        if used & missing and Sources(module).constant_bytes < 3000:
            yield module
            if not (missing := missing - used):
                return
    pytest.fail(f"no generated program has {missing}")


@functools.cache
def programs():
    """Small programs that use every kernel and, together, every op on integers."""
    rng, window = np.random.default_rng(0), {"kernel": (3, 3), "pad": (1, 1, 1, 1)}
    return [
        one_layer(rng, (3, 7, 6), 24, "u4", "i4", **window),
        one_layer(rng, (3, 7, 6), 20, "u5", "i5", planes=2, **window),
        one_layer(rng, (9, 9, 3), 1, "u5", "i8", groups=3, **window),
        one_layer(rng, (21, 21, 1), 6, "u4", "i6", pool=(2, 2), **window),
        one_layer(rng, (45,), 40, "u5", "i4"),
        layer((45,), 44, bits=4, planes=2, entry="i4")[0],
        layer((15,), 13, bits=2, planes=1, chunk=3, entry="i8", symmetric=True)[0],
        layer((15,), 3, bits=6, planes=3, entry="i16")[0],
        *programs_of_every_op(),
    ]


@functools.cache
def files_for(target):
    """All the programs as one C file, since starting a compiler takes longer than a program."""
    files = {}
    for number, module in enumerate(programs()):
        files |= Sources(module, f"net{number}", target).files()
    return files | {"all.c": "".join(f'#include "net{n}.c"\n' for n in range(len(programs())))}


def multiplications(compiler, disassembler, level, folder):
    """The instructions that multiply or divide, and the calls of routines that might."""
    command = [*compiler.split(), level, "-ffreestanding", "-fbuiltin", "-w", "-c", "all.c"]
    require_tools(command[0], disassembler)
    run(*command, folder=folder)
    listing = run(disassembler, "-dt", "--no-show-raw-insn", "all.o", folder=folder).decode()
    undefined = re.findall(r"\*UND\*\s+\w+\s+(\w+)", listing)
    return MULTIPLIES.findall(listing) + [s for s in undefined if not HARMLESS.fullmatch(s)]


@pytest.mark.parametrize("level", ["-Os", pytest.param("-O2", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("target", "compiler", "disassembler"), BUILDS)
def test_nothing_is_multiplied(target, compiler, disassembler, level, tmp_path):
    for name, text in files_for(target).items():
        (tmp_path / name).write_text(text)
    assert multiplications(compiler, disassembler, level, tmp_path) == []


@pytest.mark.parametrize(("compiler", "disassembler"), [build[1:] for build in BUILDS])
def test_a_multiplication_would_be_found(compiler, disassembler, tmp_path):
    (tmp_path / "all.c").write_text("int f(int a, int b) { return a * b; }")
    assert multiplications(compiler, disassembler, "-Os", tmp_path)


def test_the_programs_use_every_kernel():
    for target in ("rv32im", "rv32ec", "cortex-m0"):
        text = "".join(files_for(target).values())
        assert all(mark in text for mark in ("_sum_rows", "_add_rows", "*products"))
        assert ("_list_rows" in text) == (target == "rv32ec")
