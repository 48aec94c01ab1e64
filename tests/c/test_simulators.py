"""The simulators: their counts on known instructions, and generated code on every chip."""

from dataclasses import replace

import numpy as np
import pytest
from c.networks import layer

from support import first_quick, missing
from support.command import refusal, tablenet
from support.programs import random_inputs, random_program
from tablenet_ir import TableNetError
from tablenet_ir.backends.c import measure
from tablenet_ir.backends.c.toolchains.emulation import Machine, emulate
from tablenet_ir.backends.c.toolchains.footprint import footprint
from tablenet_ir.backends.c.toolchains.simulators import cortex_m0
from tablenet_ir.targets import TARGETS
from tablenet_ir.targets.target import Memories
from tablenet_ir.targets.toolchain import arm_gcc, avr_gcc, msp430_clang

CHIPS = [name for name, target in TARGETS.items() if target.toolchain and target.backend == "c"]
BYTE = np.dtype(np.uint8)


def machine(target, core=None, flash_waits=None):
    try:
        return Machine.of(target, core, flash_waits)
    except TableNetError as absent:
        missing(str(absent))


def bare(toolchain, **memories):
    return replace(TARGETS["rv32ec"], toolchain=toolchain, memories=Memories(**memories))


def small_layer():
    return layer((24,), 8, bits=4, planes=1, entry="i8")[:2]


def cycles_of(instructions, on):
    """What some assembly adds to a function, without the function's own cycles."""
    totals = []
    for code in (instructions, "nop"):
        text = f'void f(const char *in, char *out) {{ *out = *in; __asm__ volatile("{code}"); }}'
        outputs, found = emulate({"net.c": text}, "f", np.uint8([[7], [9]]), (1, BYTE), on, "-Os")
        assert outputs.tolist() == [[7], [9]]
        totals.append(found.cycles)
    return totals[0] - totals[1] + 1


# Each sum follows the instructions in order, with the cycles of the core's manual.
THUMB = (
    r".syntax unified\n push {r4, r5}\n movs r4, #3\n 1: subs r4, #1\n bne 1b\n ldr r4, =0x123456\n"
    r"muls r4, r4\n pop {r4, r5}"
)
AVR = r"push r16\n ldi r16, 3\n 1: dec r16\n brne 1b\n lpm\n mul r16, r16\n pop r16"
MSP430 = r"push r4\n mov #9, r4\n 1: sub #3, r4\n jnz 1b\n mov 2(r1), r4\n pop r4"


@pytest.mark.parametrize(
    ("toolchain", "waits", "instructions", "cycles"),
    [
        (arm_gcc(), 0, THUMB, 3 + 1 + 3 + (2 + 2 + 1) + 2 + 1 + 3),
        (arm_gcc("cortex-m0"), 0, THUMB, 3 + 1 + 3 + (3 + 3 + 1) + 2 + 1 + 3),
        (arm_gcc(), 2, THUMB, 3 + 1 + 3 + (4 + 4 + 1) + 4 + 1 + 3),
        (avr_gcc(), 0, AVR, 2 + 1 + 3 + (2 + 2 + 1) + 3 + 2 + 2),
        (avr_gcc(), 0, r"cpse r0, r0\n adiw r30, 12\n lpm", 2 + 3),  # simavr 1.6 skips both
        (msp430_clang(), 0, MSP430, 3 + 2 + (2 + 2 + 2) + (2 + 2 + 2) + 3 + 2),
    ],
)
def test_cycles_are_those_of_the_manual(toolchain, waits, instructions, cycles):
    assert cycles_of(instructions, machine(bare(toolchain), flash_waits=waits)) == cycles


def test_an_mspdebug_that_overcounts_small_constants_is_reported():
    msp430 = machine(bare(msp430_clang()))
    is_exact = cycles_of("dec r14", msp430) == 1
    assert ("2 cycles too many" in str(measure(*small_layer(), msp430.target))) != is_exact


@pytest.mark.parametrize("chip", CHIPS)
def test_a_run_agrees_with_the_footprint_and_stays_within_the_stack_bound(chip):
    target, (module, x) = machine(chip).target, small_layer()
    found, whole = measure(module, x, chip), footprint(module, target)
    assert whole.flash_bytes == found.flash_bytes
    assert 0 < found.stack_bytes <= whole.stack_bytes <= found.stack_bytes + 40
    assert found.cycles is None or found.cycles > found.instructions
    if found.cycles_by_function:
        assert sum(found.cycles_by_function.values()) == pytest.approx(found.cycles)


@pytest.mark.parametrize("seed", first_quick(range(310, 313), 1))
@pytest.mark.parametrize(
    "toolchain", [arm_gcc(), avr_gcc(), msp430_clang()], ids=lambda t: t.compiler
)
def test_random_programs_give_the_interpreters_bits(toolchain, seed):
    module = random_program(seed, moves=4)
    found = measure(module, random_inputs(module), machine(bare(toolchain)).target)
    assert found.stack_bytes <= found.stack_bound


@pytest.mark.slow
@pytest.mark.parametrize(
    ("core", "least", "most"), [("picorv32", 3.5, 4.5), ("vexriscv", 1.2, 3.5)]
)
def test_rv32_cores_count_cycles_and_wait_for_flash(core, least, most):
    machine("rv32i", core)
    module, x = small_layer()
    quick, slow = (measure(module, x, "rv32i", core=core, flash_waits=waits) for waits in (0, 4))
    assert least < quick.cycles / quick.instructions < most
    assert slow.cycles > 1.2 * quick.cycles


def test_the_worst_input_found_sets_every_bit(tmp_path):
    machine("rv32ec")
    module, x = small_layer()
    module.save(tmp_path / "m.lut")
    np.save(tmp_path / "x.npy", x * 0)
    command = ["bench", tmp_path / "m.lut", tmp_path / "x.npy", "--target", "rv32ec", "--json"]
    report = tablenet(*command, "--samples", 2).json()
    assert (report["samples"], report["cycles"]) == (2, None)
    assert report["worst_case"]["kind"] == "worst input found"
    busiest = measure(module, x * 0 + 15, "rv32ec").most_instructions
    assert report["worst_case"]["instructions"] >= busiest > 2 * report["most_instructions"]


def test_flags_that_the_machine_cannot_honour_are_refused(tmp_path):
    module, x = small_layer()
    module.save(tmp_path / "m.lut")
    np.save(tmp_path / "x.npy", x)
    command = ["bench", tmp_path / "m.lut", tmp_path / "x.npy"]
    assert "are for simulated chips" in refusal(*command, "--core", "picorv32")
    assert "no flash wait states" in refusal(*command, "--target", "rv32i", "--flash-waits", 1)
    with pytest.raises(TableNetError, match="is an RV32 core"):
        measure(module, x, bare(arm_gcc()), core="vexriscv")


def test_a_model_that_exceeds_the_chip_is_refused():
    target = machine(bare(arm_gcc(), flash=100, ram=4096)).target
    with pytest.raises(TableNetError, match=r"bytes of flash, and the \w+ has 100; .* --flash"):
        measure(*small_layer(), target)


def test_functions_that_the_compiler_merges_count_once():
    text = "".join(
        f"static __attribute__((noinline)) void {name}(const char *in, char *out)"
        "{ volatile char kept[40]; kept[*in] = *in; *out += kept[*in]; }\n"
        for name in "gh"
    )
    text += "void f(const char *in, char *out) { g(in, out); h(in, out); }"
    on = machine(bare(avr_gcc()))
    _, found = emulate({"net.c": text}, "f", np.uint8([[0]]), (1, BYTE), on, "-Os")
    assert len(found.cycles_by_function) == 2
    assert sum(found.cycles_by_function.values()) == found.cycles
    assert 40 < found.stack_bytes <= found.stack_bound < 60


def test_a_crash_is_an_error():
    text = "void f(const char *in, char *out) { *out = *(volatile char *)0x60000000; }"
    with pytest.raises(TableNetError, match="the program stopped"):
        emulate({"net.c": text}, "f", np.uint8([[0]]), (1, BYTE), machine(bare(arm_gcc())), "-Os")


@pytest.mark.parametrize(
    ("toolchain", "core", "advice"),
    [
        (arm_gcc(), None, "apt install gcc-arm-none-eabi .*; and pip install unicorn$"),
        (avr_gcc(), None, "apt install gcc-avr avr-libc libsimavr-dev"),
        (msp430_clang(), None, "apt install clang lld mspdebug$"),
        (TARGETS["rv32i"].toolchain, "picorv32", "qemu-system-misc verilator"),
    ],
)
def test_a_missing_tool_gets_its_install_command(toolchain, core, advice, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(cortex_m0, "package_folder", lambda _: None)
    module, x = small_layer()
    assert footprint(module, bare(toolchain)) is None
    with pytest.raises(TableNetError, match=advice):
        measure(module, x, bare(toolchain), core=core)
