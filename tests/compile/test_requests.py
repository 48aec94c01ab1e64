"""What compile says, and what it refuses."""

import numpy as np
import onnx
import pytest

import tablenet_ir
from support.command import refusal, succeeds
from support.models import chain, interpret, mlp, normal
from tablenet_ir.search.metrics import fidelity

MODEL, X = mlp(12, 10, 4), normal(64, 12)


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    onnx.save(MODEL, "m.onnx")
    np.save("x.npy", X)
    np.save("nan.npy", np.where(np.arange(64)[:, None] == 5, np.nan, X))
    np.save("inf.npy", np.where(np.arange(64)[:, None] == 7, np.inf, X))
    np.save("wide.npy", normal(64, 13))
    np.save("few.npy", X[:3])
    np.save("labels.npy", np.arange(64) % 5)


def test_without_data_it_works_and_says_what_data_would_gain():
    printed = succeeds("compile", "m.onnx", "-o", "m.lut")
    assert "e5m10" in printed
    assert "With --calib" in printed


def test_the_summary_has_a_line_per_layer_and_flags_mirror_keywords():
    flags = ["--bits", "5", "--chunk", "3/1", "--layer", "1:planes=2,entry=i32"]
    lines = succeeds("compile", "m.onnx", "-o", "m.lut", "--calib", "x.npy", *flags).splitlines()
    assert [line.startswith("@") for line in lines[1:5]] == [False, True, True, False]
    layers = {1: {"planes": 2, "entry": "i32"}}
    assert tablenet_ir.load("m.lut") == tablenet_ir.compile(
        MODEL, X, bits=5, chunk=(3, 1), layers=layers
    )


def test_the_summary_of_a_recurrence_is_short():
    onnx.save(chain((12,), ("Tanh",), *[("MatMul", normal(12, 12) / 3), ("Tanh",)] * 9), "r.onnx")
    lines = succeeds("compile", "r.onnx", "-o", "m.lut", "--calib", "x.npy").splitlines()
    assert [line.split()[:2] for line in lines if "@" in line] == [["@tanh", "x10"], ["@fc1", "x9"]]


def test_a_result_far_from_the_float_model_draws_a_warning():
    model = chain((12,), ("MatMul", normal(12, 4)))
    with pytest.warns(tablenet_ir.TableNetWarning, match="far from the float model"):
        tablenet_ir.compile(model, X, bits=1)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--calib nan.npy", "NaN at sample 5"),
        ("--calib inf.npy", "infinity at sample 7"),
        ("--calib wide.npy", "[64, 13]"),
        ("--bits 4", "--calib"),
        ("--max-drop 1", "--calib"),
        ("--target rv32i", "--calib"),
        ("--calib x.npy --bits 0", "--bits must be a whole number from 1 to 16"),
        ("--calib x.npy --bits 4.5", "--bits must be"),
        ("--calib x.npy --chunk 12 --planes 4", "index of 48 bits"),
        ("--calib x.npy --bits 13 --rounding dither", "at most 12 bits"),
        ("--calib x.npy --entry i9", "one of i2, i3"),
        ("--calib x.npy --format e9m9", "eXmY"),
        ("--calib x.npy --format binary16 --bits 4", "are for fixed point"),
        ("--calib x.npy --layer nope:bits=4", "no layer 'nope'"),
        ("--calib x.npy --layer 0:bitz=4", "did you mean bits"),
        ("--calib x.npy --layer bits=4", "fc1:bits=4"),
        ("--calib x.npy --target rv64", "unknown target"),
        ("--calib x.npy --budget lots", "not a size"),
        ("--calib x.npy --max-drop -1", "max-drop must be"),
        ("--calib x.npy --max-drop nan", "max-drop must be"),
        ("--calib few.npy --max-drop 1", "at least 16"),
        ("--calib few.npy --labels labels.npy", "there are 3 samples"),
        ("--calib x.npy --labels labels.npy --max-drop 1", "classes are 0 to 3"),
        ("--calib x.npy --dim time", "--dim takes"),
    ],
)
def test_a_bad_request_is_named_and_loses_nothing(flags, message, tmp_path):
    (tmp_path / "m.lut").write_text("precious")
    assert message in refusal("compile", "m.onnx", "-o", "m.lut", *flags.split())
    assert (tmp_path / "m.lut").read_text() == "precious"


@pytest.mark.parametrize("x", [X[:1], X * 0, X * 0 + 3, X * 1e-20, X * 1e20, X + 1e4])
def test_odd_calibration_data_still_gives_the_model(x):
    model = chain((12,), ("Gemm", normal(12, 4), normal(4)))
    x = x.astype(np.float32)
    assert (
        fidelity(
            interpret(tablenet_ir.compile(model, x), x), x @ normal(12, 4).astype(float) + normal(4)
        )
        > 33
    )


def test_a_layer_of_zeros_gives_its_bias():
    model = chain((12,), ("Gemm", np.zeros((12, 4), np.float32), normal(4)))
    assert fidelity(interpret(tablenet_ir.compile(model, X), X[:1]), normal(4)[None]) > 60
