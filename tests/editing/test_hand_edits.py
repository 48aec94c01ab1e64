"""A hand edit of a compiled program is either right, or draws a warning."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import tablenet_ir
from support import ROOT, require_tools
from support.command import refusal, succeeds, tablenet
from support.models import chain, interpret, mlp, normal
from tablenet_ir.editing.audit import warn_about_edits
from tablenet_ir.search.metrics import fidelity

X = normal(128, 6)


@pytest.fixture(scope="module")
def text():
    pins = {"bits": 8, "planes": 4, "chunk": 1, "entry": "i16", "codebook": False}
    return str(tablenet_ir.compile(mlp(6, 4, 3), X, **pins))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", X)


def last_changed(text, pattern, new):
    *_, found = re.finditer(pattern, text)
    return text[: found.start()] + (new(found) if callable(new) else new) + text[found.end() :]


def times(factor, kind=float):
    """Multiplies the numbers in the second group of a match."""

    def one(number):
        return str(kind(float(number[0]) * factor))

    return lambda found: found[1] + re.sub(r"-?\d[\d.e+-]*", one, found[2])


TABLE_SCALE = r"(const @fc2.scale : \S+ = |table @fc2 .*scale = )([^@}\n]+)"
START = r"(const @fc2.start : \S+ = )(.*)"
OUTPUT_SCALE = r"(dequantize .*scale = )([^}]+)"
WRONG = {
    "fewer planes": ("planes = 4", "planes = 2", "leave out planes 2, 3, 6 and 7"),
    "more planes": ("planes = 4", "planes = 5", None),
    "another plane": ("plane = 4", "plane = 3", "leave out plane 7"),
    "another term's shift": (r"(shl %fc2.p4, )(4)", times(0.75, int), "wrong shift"),
    "a subtracted term": (r"add(?= %fc2.p0)", "sub", "wrong shift or sign"),
    "a lower scale": (TABLE_SCALE, times(0.5), "0.5 times what its note `gain` says"),
    "another shift": (r"(?<=shr %fc1.sum, )\S+", "3", "note `gain`"),
    "another input scale": (r"(?<= quantize)(.* scale = )([^,]+)", lambda m: m[1] + "3.0", "gain"),
    "another output scale": (OUTPUT_SCALE, times(2), "2 times what its note `gain` says"),
    "a lower clamp": ("max = 255", "max = 15", "0.0625 times as wide"),
    "a higher clamp": ("max = 255", "max = 511", "leave out plane 8"),
}


@pytest.mark.parametrize("name", WRONG)
def test_a_wrong_edit_is_noticed(text, name):
    pattern, new, message = WRONG[name]
    if message is None:  # these entries need a wider type before they can be wrong
        text, message = text.replace(": i16 = linear", ": i32 = linear"), "read plane 4"
    Path("m.lut").write_text(last_changed(text, pattern, new))
    result = tablenet("check", "m.lut")
    assert (result.code, result.out) == (0, "m.lut: valid, but see the warnings\n")
    assert message in " ".join(result.err.split())
    assert (
        re.search(r"warning: m.lut:\d+: ", result.err) and "tablenet edit m.lut @fc" in result.err
    )


@pytest.mark.parametrize(
    "command",
    [
        "run m.lut x.npy --backend interp",
        "eval m.lut x.npy --labels y.npy --backend interp",
        "trace m.lut x.npy",
        "emit m.lut --backend c -o c",
        "bench m.lut x.npy --target rv32i --samples 1",
        "opt m.lut --passes choose-partitions{chunk=2} -o o.lut",
    ],
)
def test_every_command_that_uses_the_results_warns(text, command):
    if command.startswith("bench"):
        require_tools("riscv64-unknown-elf-gcc", "qemu-system-riscv32")
    np.save("y.npy", np.zeros(len(X), int))
    Path("m.lut").write_text(last_changed(text, *WRONG["a lower scale"][:2]))
    result = tablenet(*command.split())
    assert result.code == 0 and "note `gain`" in " ".join(result.err.split())
    if command.startswith("opt"):  # a pass does not hide the fault
        assert "0.5 times" in " ".join(tablenet("check", "o.lut").err.split())


def test_build_warns(text):
    with pytest.warns(tablenet_ir.TableNetWarning, match="leave out planes"):
        tablenet_ir.build(tablenet_ir.parse(text.replace("planes = 4", "planes = 2")), "interp")


def test_a_scale_may_change_if_all_that_depends_on_it_does(text):
    halved = last_changed(last_changed(text, TABLE_SCALE, times(0.5)), OUTPUT_SCALE, times(2))
    with pytest.warns(tablenet_ir.TableNetWarning, match="note `bias`"):
        warn_about_edits(tablenet_ir.parse(halved))
    whole = tablenet_ir.parse(last_changed(halved, START, times(0.5, round)))
    assert not warn_about_edits(whole)
    assert fidelity(interpret(whole, X), interpret(tablenet_ir.parse(text), X)) > 56


@pytest.mark.parametrize(("old", "new"), [("i16 = linear", "i32 = linear"), ("fc1", "first")])
def test_a_right_edit_draws_no_warning(text, old, new):
    Path("m.lut").write_text(re.sub(f'(?<!"){old}', new, text))
    assert tablenet("check", "m.lut").err == ""


def test_the_command_in_the_warning_mends_the_lookups(text):
    Path("my net.lut").write_text(last_changed(text, "planes = 4", "planes = 2"))
    command = tablenet("check", "my net.lut").err.partition("tablenet edit")[2]
    succeeds("edit", *shlex.split(command))
    mended = tablenet_ir.load("my net.lut")
    assert mended.scope.tables["@fc2"].partition.planes == 2 and not warn_about_edits(mended)
    assert fidelity(interpret(mended, X), interpret(tablenet_ir.parse(text), X)) > 56


def test_edit_does_not_build_on_a_lost_scale(text):
    Path("m.lut").write_text(wrong := last_changed(text, *WRONG["a lower scale"][:2]))
    assert "undo the edit" in refusal("edit", "m.lut", "fc2", "--entry", "i8")
    assert Path("m.lut").read_text() == wrong


def test_the_advice_for_entries_that_do_not_fit_leads_to_a_right_program(text):
    Path("m.lut").write_text(last_changed(text, "i16 = linear", "i8 = linear"))
    advice = " ".join(tablenet("check", "m.lut").err.split())
    assert "use i16, from which `tablenet edit --entry i8`" in advice and "lower" not in advice
    Path("m.lut").write_text(text)
    succeeds("edit", "m.lut", "fc2", "--entry", "i8", "-o", "narrow.lut")
    narrow = tablenet_ir.load("narrow.lut")
    assert fidelity(interpret(narrow, X), interpret(tablenet_ir.parse(text), X)) > 28


def test_a_lower_clamp_is_noticed_in_a_file_without_these_notes(text):
    plain = re.sub(r"(gain|bias|span) = [^,}]+,? ?", "", text)
    assert not warn_about_edits(tablenet_ir.parse(plain))
    with pytest.warns(tablenet_ir.TableNetWarning, match="whose clamp leaves only 4"):
        warn_about_edits(tablenet_ir.parse(last_changed(plain, "max = 255", "max = 15")))


def test_the_hand_written_example_draws_no_warning():
    assert not warn_about_edits(tablenet_ir.load(ROOT / "examples/stripes.lut"))


def test_long_scales_are_stored_and_codebooks_are_spelt_out():
    tablenet_ir.compile(mlp(6, 12, 3), X, bits=6, codebook=True).save("m.lut")
    lines = Path("m.lut").read_text().splitlines()
    assert not any(re.match(r"const .* : f.{90}", line) for line in lines)
    assert any("scale : f64[12] = file(" in line for line in lines)
    assert any(line.endswith("codebook : f32[64] = [") for line in lines)


def test_eval_lists_a_layer_whose_channels_were_pruned():
    second = normal(12, 3)
    second[[1, 4, 5, 9]] = 0
    model = chain((6,), ("Gemm", normal(6, 12), normal(12)), ("Relu",), ("Gemm", second))
    Path("m.onnx").write_bytes(model.SerializeToString())
    succeeds("compile", "m.onnx", "--calib", "x.npy", "--bits", 8, "-o", "m.lut")
    assert tablenet_ir.load("m.lut").scope.tables["@fc1"].outputs == 8
    flags = ("--reference", "m.onnx", "--backend", "interp", "--json")
    rows = tablenet("eval", "m.lut", "x.npy", *flags).json()["layers"]
    assert [row["source"] for row in rows] == ["x", "t1"]
    assert rows[1]["fidelity_db"] > 37
