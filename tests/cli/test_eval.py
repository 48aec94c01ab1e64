import math
from pathlib import Path

import numpy as np
import onnx
import pytest

from support.command import refusal, succeeds, tablenet
from tablenet_ir import TableNetError
from tablenet_ir.search.labels import fit_labels

# A ReLU in steps of 0.5 up to 1.5, from an input in the same steps from -2 to 3.5.
PROGRAM = """lut.module 1
func @main(%x: f32[?, 2]) -> ("y": f32[?, 2]) {
  %q = quantize %x {scale = 2.0, min = -4, max = 7, source = "x", step = 0.5}
  %r = clamp %q {min = 0, max = 3, source = "r", step = 0.5}
  %y = dequantize %r {scale = 0.5}
  return %y
}"""
X = np.float32([[1, 0.5], [-3, 1], [2, 3], [-1, 0.5]])
EVAL = ("eval", "m.lut", "x.npy", "--backend", "interp")


@pytest.fixture(autouse=True)
def files(folder):
    Path("m.lut").write_text(PROGRAM)
    np.save("x.npy", X)
    Path("y.csv").write_text("label\n0\n1\n1\n1\n")
    for name, last in (("relu.onnx", "Identity"), ("softmax.onnx", "Softmax")):
        text = f"""<ir_version: 8, opset_import: ["" : 17]>
        model (float[N, 2] x) => (float[N, 2] y) {{ r = Relu(x)  y = {last}(r) }}"""
        onnx.save(onnx.parser.parse_model(text), name)


def test_every_figure_on_a_model_small_enough_to_work_out():
    report = tablenet(*EVAL, "--labels", "y.csv", "--reference", "softmax.onnx", "--json").json()
    # Only the third sample differs: [2, 3] becomes [1.5, 1.5], and so class 0.
    assert (report["accuracy"], report["reference_accuracy"], report["agreement"]) == (75, 100, 75)
    assert report["logits"] is True
    assert report["fidelity_db"] == pytest.approx(10 * math.log10(15.5 / 2.5))
    first, second = report["layers"]
    assert (first["source"], first["saturated"]) == ("x", 12.5)
    assert first["fidelity_db"] == pytest.approx(10 * math.log10(25.5 / 1))
    assert (second["source"], second["saturated"]) == ("r", 25)
    assert second["fidelity_db"] == pytest.approx(report["fidelity_db"])


def test_an_exact_result_is_named_and_is_valid_json():
    np.save("x.npy", X[:1])
    assert "exact" in succeeds(*EVAL, "--reference", "relu.onnx")
    report = tablenet(*EVAL, "--reference", "relu.onnx", "--json").json()
    assert (report["fidelity_db"], report["logits"]) == (None, False)


def test_what_cannot_be_scored_is_refused():
    assert "--labels or --reference" in refusal(*EVAL)
    assert "test.npz:KEY" in refusal(*EVAL, "--labels", "test.npz")
    assert "there are 4 samples" in refusal(*EVAL, "--labels", "test.npz:labels")
    assert "fashion_tiny.onnx" in refusal(*EVAL, "--reference", "fashion_tiny.onnx")


SCORES = np.float32([[0, 1, 0], [2, 0, 0]])


@pytest.mark.parametrize(
    ("labels", "y", "metric", "score"),
    [
        ([1, 2], SCORES, "accuracy", 50),
        ([[0, 1, 0], [1, 0, 0]], SCORES, "accuracy", 100),
        (SCORES + 2, SCORES, "rmse", 2),
        ([7, 3], np.int32([7, 7]), "accuracy", 50),
        ([1, 0], np.float32([[0.9], [0.2]]), "accuracy", 100),
        ([10, 20], np.float32([[13], [17]]), "rmse", 3),
    ],
)
def test_labels_are_classes_or_targets(labels, y, metric, score):
    truth = fit_labels(np.array(labels), y)
    assert (truth.metric, truth.score(y)) == (metric, score)


@pytest.mark.parametrize(
    ("labels", "message"),
    [([1, 3], "sample 1 is 3, but .* 0 to 2"), ([0.5, 1], "is 0.5"), ([1, np.nan], "NaN")],
)
def test_labels_that_are_no_classes_are_refused(labels, message):
    with pytest.raises(TableNetError, match=message):
        fit_labels(np.array(labels), SCORES)


@pytest.mark.parametrize(("flags", "least"), [(("--bits", 6), 28), (("--format", "binary16"), 65)])
def test_a_compiled_model_is_close_to_its_float_model_in_every_layer(flags, least):
    succeeds("compile", "fashion_tiny.onnx", "--calib", "calibration.npz", *flags, "-o", "f.lut")
    np.save("x.npy", np.load("test.npz")["image"][:20])
    arguments = ("x.npy", "--reference", "fashion_tiny.onnx", "--backend", "interp", "--json")
    layers = tablenet("eval", "f.lut", *arguments).json()["layers"]
    assert len(layers) == 4
    assert min(layer["fidelity_db"] for layer in layers) > least
    assert max(layer["saturated"] for layer in layers) < 1
