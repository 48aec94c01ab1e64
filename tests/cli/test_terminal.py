"""What commands say fits 80 columns, and names the files that they wrote."""

from pathlib import Path

import numpy as np
import onnx
import pytest

import tablenet_ir
from support.command import succeeds, tablenet
from support.models import mlp, normal
from tablenet_ir.ir.errors import Location
from tablenet_ir.support.text_width import width, wrapped

LONG = "encoder_block_number_one_attention_output_projection"


@pytest.fixture(autouse=True)
def usual_terminal(monkeypatch):
    monkeypatch.delenv("COLUMNS")


def widest(result):
    return max(map(width, (result.out + result.err).splitlines()))


def test_summaries_and_warnings_fit():
    calibration = ("--calib", "calibration.npz")
    compiled = tablenet("compile", "fashion_tiny.onnx", *calibration, "--bits", "2", "-o", "m.lut")
    assert "warning:" in compiled.err
    scoring = ("--reference", "fashion_tiny.onnx", "--backend", "interp")
    for result in (
        compiled,
        tablenet("inspect", "m.lut"),
        tablenet("eval", "m.lut", "calibration.npz", *scoring),
        tablenet("emit", "m.lut", "--backend", "c", "--package", "cmake", "-o", "firmware"),
        tablenet("opt", "--list"),
    ):
        assert result.code == 0 and widest(result) <= 80, result


def test_a_long_name_stays_whole_and_still_fits():
    model = mlp(300, 400, 4)
    for at, node in enumerate(model.graph.node):
        node.name = f"{LONG}{at}"
    onnx.save(model, "m.onnx")
    np.save("x.npy", normal(32, 300))
    result = tablenet("compile", "m.onnx", "--calib", "x.npy", "-o", "m.lut")
    names = [layer["name"] for layer in tablenet_ir.inspect(tablenet_ir.load("m.lut"))["layers"]]
    assert widest(result) <= 80 and set(names) <= set(result.out.split())


def test_errors_fit():
    result = tablenet("compile", "fashion_tiny.onnx", "--target", "z80", "-o", "m.lut")
    assert result.code == 1 and result.err.count("\n") > 1 and widest(result) <= 80


def test_lines_break_between_words_but_not_within_commands_or_flags():
    text = f"{'word ' * 6}run `tablenet edit m.lut` with a smaller --budget 2KiB {'p' * 50} end"
    assert wrapped(text, 40).splitlines() == [
        "word word word word word word run",
        "  `tablenet edit m.lut` with a smaller",
        "  --budget 2KiB",
        f"  {'p' * 50}",
        "  end",
    ]


@pytest.mark.parametrize(
    "before", ["", "\t\t", "x" * 77, "x" * 500, "表" * 30, "表" * 300, "e\u0301" * 9]
)
@pytest.mark.parametrize("after", ["", "y" * 500, "表" * 100])
def test_the_caret_is_under_its_target(before, after):
    line, caret = Location("m.lut", 1, len(before) + 1, f"{before}!{after}").excerpt.splitlines()
    assert width(line) <= 80
    assert width(line[: line.index("!")]) == caret.index("^")


def test_a_fault_late_in_a_long_line_is_shown():
    text = Path("stripes.lut").read_text().replace("return %", f"return {' ' * 200}%nothing")
    Path("bad.lut").write_text(text)
    result = tablenet("check", "bad.lut")
    *_, line, caret = result.err.splitlines()
    assert widest(result) <= 80 and line[caret.index("^") :].startswith("%nothing")


def test_commands_say_what_they_wrote():
    said = succeeds("opt", "format1.lut", "-o", "o.lut")
    assert said == "wrote o.lut, o.lut.safetensors\n"
    run = ("run", "stripes.lut", "stripes.csv", "--backend", "interp")
    assert succeeds(*run, "-o", "y.csv") == "wrote y.csv\n"
    assert "wrote" not in succeeds("opt", "stripes.lut") + succeeds(*run, "-o", "/dev/null")
    Path("o.lut").write_text(Path("o.lut").read_text().replace(" = ", "  =  ", 1))
    assert succeeds("fmt", "o.lut") == "wrote o.lut\n"
    assert succeeds("fmt", "o.lut") == ""
