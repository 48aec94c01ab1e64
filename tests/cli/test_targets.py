"""A program remembers its target, and the commands take their choices from the records."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest

from support import require_tools
from support.command import succeeds, tablenet
from tablenet_ir import timing
from tablenet_ir.targets import TARGETS


def for_target(name):
    text = Path("stripes.lut").read_text()
    Path("m.lut").write_text(text.replace("lut.module 1", f'lut.module 2 {{target = "{name}"}}'))
    return "m.lut"


def code(program, *flags):
    succeeds("emit", program, "--backend", "c", "-o", "c", *flags)
    return Path("c/net.c").read_text()


def test_compile_records_the_target_and_opt_keeps_it():
    flags = ["--calib", "calibration.npz", "--bits", "3", "--target", "rv32ec"]
    succeeds("compile", "fashion_tiny.onnx", *flags, "-o", "m.lut")
    passes = "share-tables,drop-dead,choose-partitions,narrow-entries,halve-tables,fold-biases"
    assert succeeds("opt", "m.lut", "--passes", passes).startswith(
        'lut.module 2 {target = "rv32ec"'
    )


@pytest.mark.parametrize(("target", "other"), [("rv32i", "rv32ec"), ("rv32ec", "rv32i")])
def test_emit_defaults_to_the_programs_target(target, other):
    program = for_target(target)
    assert code(program) == code(program, "--target", target) != code(program, "--target", other)


def test_bench_defaults_to_the_programs_target():
    require_tools("riscv64-unknown-elf-gcc", "qemu-system-riscv32")
    found = tablenet("bench", for_target("rv32ec"), "stripes.csv", "--json").json()
    assert found["target"] == "rv32ec"


@pytest.mark.parametrize(
    "flags", [["--backend", "interp"], ["--threads", "1"], ["--target", "host"]]
)
def test_the_flags_of_the_host_still_time_a_chips_program_there(flags, monkeypatch):
    monkeypatch.setattr(timing, "bench", partial(timing.bench, seconds=0))
    found = tablenet("bench", for_target("rv32ec"), "stripes.csv", "--json", *flags).json()
    assert [entry["batch"] for entry in found["timings"]] == [1, 256]


@pytest.mark.parametrize("command", [["check"], ["emit", "--backend", "c", "-o", "c"]])
def test_an_unknown_target_is_reported_at_its_place(command):
    result = tablenet(command[0], for_target("rv32e"), *command[1:])
    assert result.code == 1
    assert "unknown target 'rv32e'" in result.err and result.err.startswith("m.lut:")


def test_a_new_target_is_one_record(monkeypatch):
    require_tools("riscv64-unknown-elf-gcc", "qemu-system-riscv32")
    monkeypatch.setitem(TARGETS, "mine", replace(TARGETS["rv32ec"], name="mine"))
    flags = ["--calib", "calibration.npz", "--bits", "3", "--target", "mine"]
    assert "cost on mine" in succeeds("compile", "fashion_tiny.onnx", *flags, "-o", "net.lut")
    assert code("net.lut") == code("net.lut", "--target", "mine")
    found = tablenet("bench", for_target("mine"), "stripes.csv", "--target", "mine", "--json")
    assert found.json()["target"] == "mine"
