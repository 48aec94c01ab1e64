"""The code for the Cortex-M0, AVR and the MSP430: its bits, its tables' place, and its cost."""

from dataclasses import replace

import numpy as np
import pytest
from c.fit_prices import copying, known_layer
from c.networks import layer
from c.test_kernels import one_layer
from c.test_simulators import machine
from c.toolchains import STRICT, assert_same_bits, run

from support import first_quick, require_tools
from support.programs import random_inputs, random_program
from tablenet_ir import TableNetError, TableNetWarning, parse
from tablenet_ir.backends.c import emit, measure, tuning
from tablenet_ir.backends.c.output.sources import Sources
from tablenet_ir.backends.c.toolchains import host
from tablenet_ir.targets import find_target

NARROW = ["avr", "msp430"]
MORE_CHECKS = {
    "avr": ["-Waddr-space-convert"],
    "msp430": ["-pedantic", "-Wno-unused-command-line-argument"],
    "cortex-m0": ["-pedantic", "-std=c99"],
}


def chip(name, *flags):
    """A target whose tools are installed, and whose compiler gets these flags as well."""
    target = machine(name).target
    toolchain = replace(target.toolchain, flags=(*target.toolchain.flags, *flags))
    return replace(target, toolchain=toolchain)


def fitting_program(seed, target):
    """The first generated program from `seed` on that a core with 16-bit pointers can hold."""
    while True:
        module = random_program(seed, moves=4)
        sources = Sources(module, target=target)
        if sources.constant_bytes < 24_000 and sources.arena.size < 8_000:
            return module
        seed += 1000


@pytest.fixture(params=NARROW)
def on_host(request, monkeypatch):
    """Builds on the host get the narrow kernel's plain C, and stop at undefined behaviour."""
    require_tools("cc")
    monkeypatch.setattr(tuning, "recorded_target", lambda _: find_target(request.param))
    checks = ("-fsanitize=undefined", "-fsanitize-undefined-trap-on-error")
    monkeypatch.setattr(host, "_FLAGS", (*host._FLAGS, *STRICT, *checks, "-Og"))


@pytest.mark.parametrize("seed", first_quick(range(301, 308), 1))
def test_narrow_code_gives_the_same_bits_on_the_host(seed, on_host):
    module = random_program(seed)
    assert_same_bits(module, random_inputs(module))


@pytest.mark.parametrize("seed", first_quick(range(8), 2))
@pytest.mark.parametrize("target", [*NARROW, "cortex-m0"])
def test_generated_programs_give_the_same_bits_on_the_chips(seed, target):
    module = fitting_program(seed, target)
    checks = ["-Wall", "-Wextra", "-Wshadow", "-Werror", *MORE_CHECKS[target]]
    found = measure(module, random_inputs(module, 5), chip(target, *checks))  # it checks the bits
    assert found.cycles > 0


@pytest.mark.parametrize("target", [*NARROW, "cortex-m0"])
@pytest.mark.parametrize(
    ("entry", "x_type", "inputs", "width"),
    [
        ("i2", "u3", 200, 21),
        ("i3", "u4", 150, 40),
        ("i4", "u4", 52, 37),
        ("i4", "u6", 69, 9),  # its sums span just under 16 bits
        ("i4", "u6", 70, 9),  # and these just over
        ("i5", "u5", 66, 35),
        ("i8", "i3", 300, 19),
        ("i8", "u1", 257, 3),
        ("i16", "u2", 70, 9),
        ("i32", "u1", 1, 5),
    ],
)
def test_no_input_overflows_a_lane(entry, x_type, inputs, width, target):
    """Each entry is at an end of its type, and every bit of some samples is set."""
    rng = np.random.default_rng(0)
    weights = "bell" if entry == "i32" else "extreme"
    module = one_layer(rng, (inputs,), width, x_type, entry, weights=weights)
    assert measure(module, random_inputs(module, 6), chip(target)).cycles > 0


EVERY_CONSTANT = """lut.module 1
const @w : f32[12, 3] = [[1, 2, 3], [4, 5, 6], [7, 8, 9], [-1, 2, -3], [4, -5, 6], [-7, 8, -9],
  [9, 8, 7], [6, 5, 4], [3, 2, 1], [0, 1, 0], [1, 0, 1], [5, 5, -5]]
const @wide : i32[12] = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 100000]
const @short : i16[12] = [-300, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12]
const @scale : f32[3] = [1.0, 2.0, 4.0]
table @t : i8 = linear(@w) {planes = 3}
func @main(%x: f32[?, 3]) -> i32[?, 12] {
  %q = quantize %x {scale = @scale, min = 0, max = 7}
  %i = lut.index @t, %q
  %s = lut.gather @t, %i {start = @wide}
  %y = sub %s, @short
  return %y
}"""


@pytest.mark.parametrize("flags", [["-std=gnu11"], ["-std=c99"], ["-xc++"], ["-O0"]])
def test_constants_stay_in_the_flash_of_an_avr(flags, tmp_path):
    module = parse(EVERY_CONSTANT)
    emit(module, tmp_path, target="avr")
    target = chip("avr")
    for file in ("net.c", "net_float.c"):
        run("avr-gcc", "-mmcu=atmega328p", "-Os", *flags, "-c", file, "-o", "x.o", folder=tmp_path)
        sections = run("avr-size", "-A", "x.o", folder=tmp_path).split()
        assert b".progmem.data" in sections and b".rodata" not in sections
        assert sections[sections.index(b".data") + 1] == b"0"
    if flags != ["-xc++"]:
        optimize = flags[0] if flags == ["-O0"] else None
        found = measure(module, random_inputs(module), chip(target.name, *flags), optimize)
        assert found.static_bytes == Sources(module, target="avr").arena.size


@pytest.mark.parametrize(
    ("target", "inputs", "message"),
    [
        ("avr", 40, "a table takes 37.5 KiB, and an array on this core must be under 32.0 KiB"),
        ("avr", 80, "16-bit pointers reach 64.0 KiB; compile the model with --flash"),
        ("msp430", 80, "16-bit pointers reach 64.0 KiB; compile the model with --flash"),
    ],
)
def test_tables_that_pointers_cannot_reach_are_refused(target, inputs, message, tmp_path):
    module = layer((inputs,), 64, bits=4, planes=4, entry="i8")[0]
    with pytest.raises(TableNetError, match=message):
        emit(module, tmp_path, target=target)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(("shape", "memory"), [((300,), "flash"), ((20, 4), "RAM")])
def test_a_program_that_exceeds_a_named_chip_gets_a_warning(shape, memory, tmp_path):
    require_tools("avr-gcc")
    module = layer(shape, 32, bits=4, planes=1, entry="i8")[0]
    with pytest.warns(TableNetWarning, match=f"of {memory}, and the attiny85 has"):
        emit(module, tmp_path, target="attiny85")


CONV = {"kernel": (3, 3)}
LAYERS = {
    "nibbles": ((256,), 64, {"bits": 4, "planes": 1, "entry": "i4", "zeros": 0.7}),
    "bytes": ((96,), 40, {"bits": 5, "planes": 1, "entry": "i8"}),
    "five bits": ((4, 64), 64, {"bits": 5, "planes": 1, "entry": "i5"}),
    "whole codes": ((4, 48), 10, {"bits": 4, "planes": 4, "entry": "i8"}),
    "long chunks": ((2, 120), 32, {"bits": 3, "planes": 1, "chunk": 3, "entry": "i8"}),
    "wide entries": ((64,), 32, {"bits": 8, "planes": 2, "entry": "i16", "peak": 3000}),
    "halved": ((2, 64), 32, {"bits": 3, "planes": 3, "entry": "i8", "symmetric": True}),
    "sliding": ((7, 7, 8), 16, CONV | {"bits": 4, "planes": 1, "entry": "i4"}),
    "first": ((20, 20, 1), 8, CONV | {"bits": 4, "planes": 1, "entry": "i8"}),
    "overlap": ((6, 6, 8), 8, CONV | {"bits": 4, "planes": 4, "entry": "i8", "form": "overlap"}),
    "depthwise": ((9, 9, 8), 8, CONV | {"bits": 5, "planes": 1, "entry": "i8", "groups": 8}),
}


@pytest.mark.parametrize("name", first_quick(LAYERS, 2))
@pytest.mark.parametrize(
    ("core", "waits"), [("avr", 0), ("msp430", 0), ("cortex-m0", 0), ("cortex-m0", 3)]
)
def test_the_cost_model_is_near_the_simulator(name, core, waits):
    shape, outputs, settings = LAYERS[name]
    module, x, work = known_layer(shape, outputs, **settings)
    target = chip(core)
    target = replace(target, memories=replace(target.memories, flash_waits=waits))
    found, costs, sources = measure(module, x, target), target.costs, Sources(module, target=core)
    assert costs.cost(work) + copying(target, work) == pytest.approx(found.cycles, rel=0.15)
    assert costs.code_bytes(work) == pytest.approx(found.code_bytes, rel=0.35)
    table = max(data.nbytes for data in sources.unit.arrays.values())
    assert costs.stored_bytes(work) == table
