"""The shared models and generated graphs, against ONNX Runtime."""

import tracemalloc
from pathlib import Path

import numpy as np
import onnx
import pytest
from frontend.generated import random_model
from frontend.graphs import assert_close, checked, kinds

from support import images, shared
from tablenet_ir.frontend.graph import Linear
from tablenet_ir.frontend.onnx_import import import_onnx
from tablenet_ir.frontend.reference import Reference

PAPER = [
    f"{data}_{net}" for data in ("mnist", "fashion") for net in ("linear", "tiny", "mlp", "lenet")
]
FLOAT = """mnist_cntk mnist_mlp_bn sine_keras cifar_resnet8 kws_dscnn vww_mobilenet
toycar_autoencoder ecg_tcn rul_cnn_matlab digits_sklearn mnist_mcu""".split()  # noqa: SIM905
QUANTIZED = ["mnist_cntk_qoperator", "kws_dscnn_qdq", "toycar_autoencoder_qdq"]


def load(name):
    if name in PAPER:
        return shared(f"models/paper/{name}.onnx"), images(name.split("_")[0], "test", 8)[0]
    return shared(f"models/{name}/model.onnx"), np.load(shared(f"models/{name}/inputs.npy"))[:8]


@pytest.mark.parametrize("name", PAPER + FLOAT)
def test_float_model_matches_and_moves_no_data_between_layers(name):
    path, x = load(name)
    graph = import_onnx(path)
    assert_close(graph.evaluate([x]), Reference(path)([x]))
    assert not {"Transpose", "Affine", "Pad"} & set(kinds(graph))
    assert kinds(graph).count("Reshape") <= 2
    assert not any(port.stacked for port in graph.inputs + graph.outputs)


@pytest.mark.parametrize("name", QUANTIZED)
def test_quantized_model_matches_but_for_ties(name):
    path, x = load(name)
    graph = import_onnx(path)
    (found,), (wanted,) = graph.evaluate([x]), Reference(path)([x])
    assert np.abs(found - wanted).mean() < 1e-4 * np.abs(wanted.astype(float)).max()
    assert (graph.inputs[0].dtype, graph.outputs[0].dtype) == (x.dtype, wanted.dtype)
    assert "Affine Affine" not in " ".join(kinds(graph))
    assert kinds(graph).count("Affine") <= 3


@pytest.mark.parametrize("block", range(10))
def test_generated_graphs_match(block):
    for seed in range(30 * block, 30 * block + 30):
        assert checked(random_model(seed)).outputs


def test_resnet50_imports_in_proportion_to_its_weights():
    path = Path(onnx.__file__).parent / "backend/test/data/light/light_resnet50.onnx"
    tracemalloc.start()
    graph = import_onnx(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    layers = [node for node in graph.nodes if isinstance(node, Linear)]
    assert len(layers) == len({layer.label for layer in layers}) == 54
    assert peak < 4 * sum(layer.weight.nbytes for layer in layers)
    assert kinds(graph).count("Transpose") == 1
    assert "Affine" not in kinds(graph)
