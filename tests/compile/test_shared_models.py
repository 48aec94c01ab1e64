"""The figures that are promised on real models."""

import json
import re

import numpy as np
import onnx
import pytest

import tablenet_ir
from support import images, shared
from support.command import refusal, succeeds
from support.models import interpret, on_interpreter_and_tvm
from tablenet_ir.frontend.reference import Reference
from tablenet_ir.ir import ops
from tablenet_ir.ir.figures import figures
from tablenet_ir.search.metrics import fidelity, top1

# What each model measures with default settings: dB from ONNX Runtime, and stored KiB.
# Update a figure when the compiler improves it, so that the gain cannot be lost unnoticed.
MEASURED = {
    "mnist_cntk": (48.2, 175),
    "mnist_cntk_qoperator": (59.0, 537),
    "mnist_mlp_bn": (45.8, 1_330),
    "sine_keras": (48.1, 12),
    "cifar_resnet8": (37.6, 1_230),
    "kws_dscnn": (38.1, 999),
    "kws_dscnn_qdq": (46.3, 3_461),
    "vww_mobilenet": (48.2, 1_840),
    "toycar_autoencoder": (48.0, 2_660),
    "toycar_autoencoder_qdq": (39.5, 6_369),
    "ecg_tcn": (44.7, 1_540),
    "rul_cnn_matlab": (44.4, 519),
    "digits_sklearn": (33.2, 66),
    "mnist_mcu": (48.9, 532),
}
DB_SLACK, SIZE_SLACK = 1.0, 1.1
MIB = 2**20


def last(outputs):
    return list(outputs.values())[-1] if isinstance(outputs, dict) else outputs


@pytest.mark.parametrize("name", MEASURED)
def test_exported_models_keep_their_fidelity_and_size(name):
    db, kib = MEASURED[name]
    model, x = shared(f"models/{name}/model.onnx"), np.load(shared(f"models/{name}/inputs.npy"))
    quantized = re.search("qdq|qoperator", name)
    module = tablenet_ir.compile(model, None if quantized else x[::2])
    assert not any(table.entry.is_float for table in module.scope.tables.values())
    assert figures(module).stored_bytes <= SIZE_SLACK * kib * 1024
    y = last(tablenet_ir.build(module)(x[1::2]))
    assert fidelity(y, Reference(model)([x[1::2]])[-1]) >= db - DB_SLACK
    np.testing.assert_array_equal(last(interpret(module, x[1:8:2])), y[:4])


def test_samples_keep_nearly_all_of_a_quantized_models_own_codes():
    folder = shared("models/toycar_autoencoder_qdq")
    x = np.load(folder / "inputs.npy")
    y = interpret(tablenet_ir.compile(folder / "model.onnx", x[::2]), x[1::2])
    is_same = (y == Reference(folder / "model.onnx")([x[1::2]])[-1]).all(axis=1)
    assert is_same.mean() >= 0.96  # measured: 0.99, and 0.59 without samples


def paper(name, samples=512, **options):
    x, labels = images(name.split("_")[0], "train", samples)
    labels = labels if "max_drop" in options else None
    return tablenet_ir.compile(shared(f"models/paper/{name}.onnx"), x, labels, **options)


def drop(name, module):
    x, labels = images(name.split("_")[0], "test")
    on_interpreter_and_tvm(module, np.concatenate([x[:4], x[:1] * 0 + 1e30, -x[:1]]))
    expected = Reference(shared(f"models/paper/{name}.onnx"))([x])[0]
    return round(top1(expected, labels) - top1(tablenet_ir.build(module)(x), labels), 2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the data for")
@pytest.mark.parametrize(
    ("name", "options", "most"),
    [
        ("fashion_linear", {}, 0.1),
        ("fashion_tiny", {}, 0.05),
        ("fashion_mlp", {}, 0.1),
        ("fashion_linear", {"bits": 4}, 0.2),
        ("mnist_mlp", {"bits": 4}, 0.1),
        ("mnist_tiny", {"format": "binary16"}, 0.03),
        ("mnist_mlp", {"samples": 4000, "max_drop": 0.3, "budget": "1.5MiB"}, 0.3),
    ],
)
def test_paper_models_keep_their_accuracy(name, options, most):
    assert drop(name, paper(name, **options)) <= most


@pytest.mark.filterwarnings("ignore:the data for")
def test_lenet_in_fixed_point_is_short_small_and_accurate():
    module = paper("mnist_lenet", bits=4)
    assert len(str(module).splitlines()) < 75
    assert figures(module).table_bytes <= 7.3 * MIB
    assert drop("mnist_lenet", module) <= 0.1


def test_the_sign_plane_keeps_a_model_with_signed_activations():
    folder = shared("models/mnist_mlp_bn")
    x, labels = np.load(folder / "inputs.npy"), np.load(folder / "labels.npy")[1::2]
    module = tablenet_ir.compile(folder / "model.onnx", x[::2], signed="planes", planes=1)
    assert sum(isinstance(op, ops.Sub) for op in module.ops) == 2
    expected = Reference(folder / "model.onnx")([x[1::2]])[0]
    assert top1(expected, labels) - top1(interpret(module, x[1::2]), labels) <= 0.2


BINARY16 = {"format": "binary16", "chunk": 1, "planes": 1, "entry": "f16"}
WHOLE = BINARY16 | {"planes": 11, "layers": {0: {"bits": 8, "planes": 8}}}


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        (
            "linear",
            {"bits": 3, "chunk": 14, "planes": 1, "entry": "f16"},
            (56, 18_350_080, 168, 1_670),
        ),
        (
            "linear",
            {"bits": 3, "chunk": 1, "planes": 1, "entry": "f16"},
            (784, 31_360, 2_352, 23_510),
        ),
        ("mlp", WHOLE, (2_320, 35_106_324_480, 2_320, 1_330_678)),
        ("mlp", BINARY16, (2_320, 170_524_672, 25_520, 14_652_918)),
    ],
)
def test_the_papers_designs_have_the_papers_figures(name, options, expected):
    found = figures(paper(f"mnist_{name}", **options))
    assert (found.tables, found.table_bytes, found.lookups, found.adds) == expected


def test_the_papers_lenet_takes_400_mib():
    module = paper("mnist_lenet", 32, **BINARY16, conv="overlap")
    assert round(figures(module).table_bytes / MIB, 1) == 399.6


def test_a_huge_design_is_costed_but_not_run(tmp_path):
    paper("mnist_mlp", **WHOLE).save(path := tmp_path / "huge.lut")
    np.save(tmp_path / "x.npy", images("mnist", "test", 1)[0])
    assert json.loads(succeeds("inspect", path, "--json"))["table_bytes"] == 35_106_324_480
    message = refusal("run", path, tmp_path / "x.npy", "-o", tmp_path / "y.npy")
    assert "32.7 GiB" in message
    assert "--max-table-bytes" in message


def test_a_resnet50_sized_graph_compiles_to_recipes():
    model = f"{onnx.__path__[0]}/backend/test/data/light/light_resnet50.onnx"
    found = figures(tablenet_ir.compile(model))
    assert found.table_bytes > 2**30
    assert found.adds > 4 * 10**9
