from functools import partial
from pathlib import Path

import numpy as np
import pytest

from support import require_tools
from support.command import refusal, succeeds, tablenet
from tablenet_ir import timing

STRIPES = ("run", "stripes.lut", "stripes.csv", "--backend", "interp")
FIXTURE = ("run", "format1.lut", "format1.npz", "--backend", "interp")


def test_results_are_printed_or_written_by_suffix():
    assert succeeds(*STRIPES) == "0\n1\n2\n1\n"
    for name in ("y.npy", "y.npz", "y.csv", "plain"):
        succeeds(*STRIPES, "-o", name)
    assert Path("y.csv").read_text() == "0\n1\n2\n1\n"
    for y in (np.load("y.npy"), np.load("y.npz")["class"], np.load("plain")):
        np.testing.assert_array_equal(y, np.uint8([[0], [1], [2], [1]]), strict=True)


def test_several_inputs_and_outputs():
    recorded = np.load("format1.npz")
    np.save("codes.npy", recorded["codes/0"])
    succeeds(*FIXTURE, "-o", "by_name.npz")
    succeeds(
        "run", "format1.lut", "format1.npz:image", "codes.npy", *FIXTURE[3:], "-o", "apart.npz"
    )
    for written in map(np.load, ("by_name.npz", "apart.npz")):
        assert len(written) == 5
        for label in written:
            np.testing.assert_array_equal(written[label], recorded[label], strict=True)
    assert "write them to an .npz" in refusal(*FIXTURE, "-o", "y.npy")
    assert "one data file for each input" in refusal("run", "format1.lut", "codes.npy")
    succeeds(*FIXTURE, "--value", "label", "-o", "y.npy")
    np.testing.assert_array_equal(np.load("y.npy"), recorded["label"], strict=True)


def test_data_on_another_scale_draws_one_warning():
    recorded = dict(np.load("format1.npz"))
    np.savez("format1.npz", **recorded | {"image": recorded["image"] * 255})
    result = tablenet(*FIXTURE, "-o", "y.npz")
    assert result.code == 0
    assert result.err.startswith("warning: the data for 'image'") and result.err.count("\n") == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((*STRIPES, "-o", "stripes.csv"), "is an input"),
        ((*STRIPES, "-o", "./stripes.lut"), "is an input"),
        ((*STRIPES, "-o", "link"), "is an input"),
        ((*FIXTURE, "-o", "format1.lut.safetensors"), "is an input"),
        (("run", "stripes.lut", "test.npz:image", "-o", "test.npz"), "is an input"),
        (("opt", "stripes.lut", "-o", "stripes.lut"), "is an input"),
        (("opt", "copy.lut", "-o", "format1.lut"), "format1.lut.safetensors is an input"),
        (("compile", "fashion_tiny.onnx", "-o", "fashion_tiny.onnx"), "is an input"),
        ((*STRIPES, "-o", "."), "it is a folder"),
        ((*STRIPES, "-o", "no/y.npy"), "there is no folder no"),
        (("run", "stripes.lut", "nan.csv", "-o", "old.npy"), "NaN at sample 0, element [8]"),
        (("run", "stripes.lut", "test.npz", "-o", "old.npy"), "FILE.npz:KEY"),
        (("run", "stripes.lut", "test.npz:image", "-o", "old.npy"), "takes u2[?, 9]"),
        (("run", "stripes.lut", "empty.npy", "-o", "old.npy"), "holds no samples"),
        (("run", "stripes.lut", "absent.npy", "-o", "old.npy"), "cannot read absent.npy"),
        (("run", ".", "stripes.csv", "-o", "old.npy"), "cannot read ."),
        ((*STRIPES, "--max-table-bytes", "lots", "-o", "old.npy"), "not a size"),
        (("emit", "stripes.lut", "--backend", "c", "-o", "old.npy"), "cannot write old.npy"),
    ],
)
def test_a_refusal_changes_no_file(folder, arguments, message):
    Path("link").symlink_to("stripes.csv")
    Path("copy.lut").write_text(Path("format1.lut").read_text())
    Path("nan.csv").write_text("0,0,0,0,0,0,0,0,nan\n")
    Path("old.npy").write_text("old")
    np.save("empty.npy", np.zeros((0, 9)))
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert message in refusal(*arguments)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_emit_writes_c_and_tvmscript():
    assert "RAM" in succeeds("emit", "stripes.lut", "--backend", "c", "-o", "out", "--name", "bars")
    assert "void bars_run(" in Path("out/bars.h").read_text()
    succeeds("emit", "stripes.lut", "--backend", "tvm", "-o", "bars.py", "--name", "bars")
    assert "def bars(" in Path("bars.py").read_text()


def test_bench_reports_both_batch_sizes_beside_the_reference(monkeypatch):
    monkeypatch.setattr(timing, "bench", partial(timing.bench, seconds=0))
    succeeds("compile", "fashion_tiny.onnx", "--calib", "calibration.npz", "-o", "f.lut")
    arguments = ("f.lut", "test.npz", "--reference", "fashion_tiny.onnx")
    header, one, many, _ = succeeds("bench", *arguments).splitlines()
    assert "ONNX Runtime" in header
    assert [(line.split()[0], line[-1]) for line in (one, many)] == [("1", "x"), ("256", "x")]
    assert "--target host" in refusal("bench", *arguments, "--target", "rv32i")


def test_bench_counts_instructions():
    require_tools("riscv64-unknown-elf-gcc", "qemu-system-riscv32")
    report = tablenet("bench", "stripes.lut", "stripes.csv", "--target", "rv32ec", "--json").json()
    assert report["samples"] == 4
    assert 8 < report["instructions"] < 400  # it has 8 lookups
    assert report["flash_bytes"] == report["code_bytes"] + report["constant_bytes"]
