"""A program records the model and the flags that made it."""

import shlex

import numpy as np

import tablenet_ir
from support import ROOT
from support.command import succeeds

EXAMPLE = ROOT / "examples" / "fashion"


def test_the_recorded_flags_compile_the_same_program_and_reach_the_header(tmp_path):
    with np.load(EXAMPLE / "calibration.npz") as data:
        np.save(tmp_path / "x.npy", data[data.files[0]][:16])
    start = ["compile", EXAMPLE / "fashion_tiny.onnx", "--calib", tmp_path / "x.npy"]
    start += ["--target", "rv32ec"]
    flags = "--bits 5 --layer fc1:chunk=2/1,planes=1 --hold-out --logits"
    succeeds(*start, *flags.split(), "-o", tmp_path / "a.lut")
    module = tablenet_ir.load(tmp_path / "a.lut")
    assert (module.header.model, module.header.flags) == ("fashion_tiny.onnx", flags)
    assert str(EXAMPLE) not in (tmp_path / "a.lut").read_text()

    succeeds(*start, *shlex.split(module.header.flags), "-o", tmp_path / "b.lut")
    assert tablenet_ir.load(tmp_path / "b.lut") == module
    succeeds("emit", tmp_path / "a.lut", "--backend", "c", "-o", tmp_path)
    said = f" * Model: fashion_tiny.onnx\n * Flags: {flags}\n * Target: rv32ec\n"
    assert said in (tmp_path / "net.h").read_text()
