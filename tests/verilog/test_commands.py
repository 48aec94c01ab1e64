"""`compile`, `emit` and `bench` for FPGAs, with what they refuse."""

import json
import re

import numpy as np
import pytest
from c.networks import layer
from verilog.hardware import assert_sound, make

import tablenet_ir
from support import ROOT, require_tools
from support.command import refusal, succeeds, tablenet
from support.models import mlp, normal
from tablenet_ir.backends.verilog.program.boundary import Boundary

STRIPES = ROOT / "examples/stripes.lut"
SAMPLES = STRIPES.with_suffix(".csv")


def emitting(program, folder):
    return ("emit", program, "--backend", "verilog", "-o", folder)


@pytest.mark.slow
def test_the_makefile_gives_a_bitstream(tmp_path):
    require_tools("make", "yosys", "nextpnr-ice40", "icepack")
    succeeds(*emitting(STRIPES, tmp_path), "--target", "ice40-up5k", "--name", "stripes")
    report = make(tmp_path, "synth", "pnr", "bitstream", "MHZ=40")
    assert "SB_MAC16" not in report and "PASS at 40" in report
    assert (tmp_path / "stripes.bin").stat().st_size > 100_000


@pytest.mark.slow
def test_bench_gives_cycles_cells_and_the_clock():
    require_tools("verilator", "c++", "yosys", "nextpnr-ice40")
    found = tablenet("bench", STRIPES, SAMPLES, "--target", "ice40-hx8k", "--json").json()
    assert found["design"] == "folded" and found["dsps"] == 0
    assert found["interval"] <= found["cycles"] <= found["most_cycles"]
    assert found["luts"] < found["cells"] < 800 and found["mhz"] > 90


def test_the_testbench_notices_a_wrong_table(tmp_path):
    require_tools("make", "iverilog")
    layer((8,), 4, bits=4, planes=1, entry="i4", requantize=False)[0].save(tmp_path / "m.lut")
    succeeds(*emitting(tmp_path / "m.lut", tmp_path))
    source = tmp_path / "net.v"
    source.write_text(re.sub(r"(words\[3\] = \d+'h)\w+", r"\g<1>1", source.read_text()))
    with pytest.raises(AssertionError, match="FAIL: beat"):
        make(tmp_path, "sim")


def test_the_description_turns_numbers_into_frames_and_back(tmp_path):
    x = normal(64, 6)
    module = tablenet_ir.compile(mlp(6, 3), x, bits=8)
    module.save(tmp_path / "m.lut")
    succeeds(*emitting(tmp_path / "m.lut", tmp_path))
    streams = json.loads((tmp_path / "net.json").read_text())
    (given,), (taken,) = streams["input"]["parts"], streams["output"]["parts"]
    codes = np.rint(x * np.float32(given["scale"])) + given["zero"]
    codes = np.clip(codes, given["min"], given["max"]).astype(streams["input"]["code_type"])
    boundary = Boundary(module)
    results = boundary.expected_frames(codes.view(np.uint8)).view(streams["output"]["code_type"])
    y = results.astype(np.float32) * np.float32(taken["scale"])
    np.testing.assert_array_equal(y, tablenet_ir.build(module, "interp")(x))


@pytest.mark.parametrize("design", ["folded", "parallel"])
def test_names_stay_text(design, tmp_path):
    label = r"a */ \n endmodule `include synthesis translate_off"
    text = f'func @main(%x: u3[?, 2]) -> ("{label}": i32[?, 2]) {{\n%y = add %x, 1\nreturn %y\n}}'
    assert_sound(tablenet_ir.parse("lut.module 1\n" + text), tmp_path, design=design)


@pytest.mark.parametrize(
    ("fixture", "named"),
    [
        ("format1", ["encode (", "round (", "lut.gather of floats ("]),
        ("format2", ["loop (", "loop.carry ("]),
        ("format2_stream", ["state ('s')"]),
    ],
)
def test_what_has_no_hardware_is_named(fixture, named, tmp_path):
    result = tablenet(*emitting(ROOT / f"tests/fixtures/{fixture}.lut", tmp_path / "out"))
    assert result.code == 1 and [name for name in named if name not in result.err] == []
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        (["--name", "module"], "reserved word"),
        (["--name", "a b"], "cannot name a Verilog module"),
        (["--target", "avr"], "not an FPGA"),
        (["--lanes", "1000"], "lanes must be from 1 to 256"),
    ],
)
def test_bad_flags_are_refused(flags, reason, tmp_path):
    assert reason in refusal(*emitting(STRIPES, tmp_path), *flags)


def test_flags_for_fpgas_are_refused_elsewhere(tmp_path):
    assert "--backend verilog" in refusal(
        "emit", STRIPES, "--backend", "c", "-o", tmp_path, "--lanes", "2"
    )
    assert "for FPGAs" in refusal("bench", STRIPES, SAMPLES, "--design", "folded")


def test_the_users_own_makefile_is_kept(tmp_path):
    (tmp_path / "Makefile").write_text("mine")
    assert "not written by TableNet" in refusal(*emitting(STRIPES, tmp_path))
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_a_program_that_does_not_fit_is_refused_with_the_reason(tmp_path):
    layer((256,), 256, bits=4, planes=1, entry="i8")[0].save(tmp_path / "m.lut")
    command = (*emitting(tmp_path / "m.lut", tmp_path), "--target")
    assert re.search(r"needs \d+ blocks of RAM .* there are 30", refusal(*command, "ice40-up5k"))
    layer((8,), 256, bits=4, planes=1, entry="i8")[0].save(tmp_path / "m.lut")
    assert "fewer --lanes" in refusal(*command, "ice40-up5k", "--lanes", "256")


def test_the_search_keeps_to_the_block_ram(tmp_path):
    model, x = mlp(160, 128, 4), normal(64, 160)
    with pytest.warns(tablenet_ir.TableNetWarning):
        tablenet_ir.compile(model, x, target="ice40-up5k", bits=4).save(tmp_path / "m.lut")
    blocks = re.search(r"takes (\d+) of 30", succeeds(*emitting(tmp_path / "m.lut", tmp_path)))
    assert 20 <= int(blocks[1]) <= 30
    with pytest.raises(tablenet_ir.TableNetError, match=r"no design fits 2\.0 KiB of block RAM"):
        tablenet_ir.compile(model, x, target="ice40-up5k", bits=4, flash="2KiB")
