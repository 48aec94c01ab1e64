"""What lowering may rely on in an imported graph."""

import re

import numpy as np
import pytest
from frontend.graphs import Sketch, assert_close, checked, kinds, samples

from tablenet_ir.frontend.graph import Linear, Map
from tablenet_ir.frontend.labels import suggest_label
from tablenet_ir.frontend.onnx_import import import_onnx
from tablenet_ir.frontend.reference import Reference


@pytest.fixture
def s():
    return Sketch()


def test_flatten_of_channels_first_reorders_the_weights(s):
    x = s.Relu(s.Conv(s.input("n", 3, 6, 5), s.weights(4, 3, 3, 3)))
    graph = checked(s.model(s.Gemm(s.Flatten(x), s.weights(2, 48), transB=1)))
    assert kinds(graph) == ["Transpose", "Linear", "Clip", "Reshape", "Linear"]


def test_channels_last_model_needs_no_movement(s):
    x = s.input("n", 6, 5, 3)
    for _ in range(2):
        y = s.Conv(s.Transpose(x, perm=[0, 3, 1, 2]), s.weights(3, 3, 3, 3), pads=[1] * 4)
        x = s.Add(x, s.Relu(s.Add(s.Transpose(y, perm=[0, 2, 3, 1]), s.weights(3))))
    assert kinds(checked(s.model(x))) == ["Linear", "Clip", "Binary"] * 2


def test_squeeze_and_excite_broadcasts_its_gate(s):
    x = s.Conv(s.input("n", 1, 6, 6), s.weights(4, 1, 3, 3))
    gate = s.Sigmoid(s.MatMul(s.Flatten(s.GlobalAveragePool(x)), s.weights(4, 4)))
    gate = s.Expand(s.Unsqueeze(gate, [2, 3]), s.Shape(x))
    graph = checked(s.model(s.Conv(s.Mul(x, gate), s.weights(1, 4, 3, 3))))
    assert kinds(graph)[1:-1] == ["Linear", "Reduce", "Reduce", "Linear", "Map", "Binary", "Linear"]


@pytest.mark.parametrize(("pad", "left"), [(0, []), (1, ["Affine"])])
def test_normalization_folds_unless_its_offset_meets_padding(s, pad, left):
    x = s.Mul(s.Sub(s.input("n", 2, 5), s.weights(2, 1)), s.weights(2, 1))
    y = s.Conv(x, s.weights(4, 1, 3), group=2, pads=[pad, pad])
    graph = checked(s.model(s.BatchNormalization(y, *(1 + s.weights(4) ** 2 for _ in range(4)))))
    found = [kind for kind in kinds(graph) if kind != "Transpose"]
    assert found == [*left, "Linear"]


@pytest.mark.parametrize("channels", [1, 3])
def test_zero_padding_joins_the_convolution(s, channels):
    x = s.Pad(s.input("n", channels, 5, 5), [0, 0, 1, 0, 0, 0, 2, 1])
    graph = checked(s.model(s.Conv(x, s.weights(2, channels, 3, 3))))
    assert "Pad" not in kinds(graph)
    assert graph.nodes[1].geometry.pad == (1, 0, 2, 1)


def test_pointwise_and_covering_convolutions_are_dense(s):
    x = s.Relu(s.Conv(s.input("n", 3, 4, 4), s.weights(5, 3, 1, 1)))
    graph = checked(s.model(s.Flatten(s.Conv(x, s.weights(2, 5, 4, 4)))))
    layers = [node for node in graph.nodes if isinstance(node, Linear)]
    assert [(layer.geometry, layer.weight.shape) for layer in layers] == [
        (None, (5, 3)),
        (None, (2, 80)),
    ]


def test_clips_merge(s):
    (node,) = checked(s.model(s.Min(s.Clip(s.Relu(s.input("n", 4)), -1.0, 6.0), 0.5))).nodes
    assert (node.low, node.high) == (0, 0.5)


@pytest.mark.parametrize(
    "function",
    [
        lambda s, x: s.Mul(x, s.Sigmoid(x)),
        lambda s, x: s.Mul(s.Mul(x, s.Add(s.Erf(s.Div(x, 1.4142)), 1.0)), 0.5),
        lambda s, x: s.Div(s.Mul(x, s.Clip(s.Add(x, 3.0), 0.0, 6.0)), 6.0),
        lambda s, x: s.Max(x, s.Mul(x, s.weights(4))),
        lambda s, x: s.Where(s.Greater(x, 0.0), s.Sqrt(x), s.Neg(x)),
        lambda s, x: s.Tanh(s.Mul(s.Exp(x), s.weights(4))),
    ],
)
def test_elementwise_subgraph_is_one_map(s, function):
    assert kinds(checked(s.model(function(s, s.input("n", 3, 4))))) == ["Map"]


@pytest.mark.parametrize("name", ["Sigmoid", "Tanh", "Exp", "Log", "Softplus"])
def test_lone_function_keeps_its_label(s, name):
    graph = checked(s.model(getattr(s, name)(s.Clip(s.input("n", 4), 0.5, 2.0))))
    assert [node.label for node in graph.nodes if isinstance(node, Map)] == [name.lower()]


def test_deeply_shared_elementwise_work_stays_bounded(s):
    a = b = s.Tanh(s.input("n", 4))
    for _ in range(80):
        a, b = b, s.Tanh(s.Add(a, b))
    assert len(checked(s.model(b)).nodes) < len(s.nodes)


def classifier(s):
    logits = s.MatMul(s.input("n", 4), s.weights(4, 3))
    return logits, s.Softmax(logits)


def test_argmax_reads_the_logits_and_dead_nodes_go(s):
    _, scores = classifier(s)
    s.NoSuchOperator(scores)
    graph = import_onnx(s.model(s.ArgMax(scores, axis=1)))
    assert kinds(graph) == ["Linear", "Reduce"]


@pytest.mark.parametrize("quantized", [False, True])
def test_logits_drop_the_final_softmax(s, quantized):
    logits, scores = classifier(s)
    plain = s.model(logits)
    graph = import_onnx(
        s.model(s.QuantizeLinear(scores, 1 / 256) if quantized else scores), logits=True
    )
    assert graph.outputs[0].dtype == np.float32
    assert_close(graph.evaluate(samples(graph)), Reference(plain)(samples(graph)))


def test_codes_cancel_across_movement(s):
    coding = 0.03, np.uint8(117)
    codes = s.QuantizeLinear(s.input("n", 1, 6, 6), *coding)
    codes = s.Clip(s.MaxPool(codes, kernel_shape=[2, 2]), np.uint8(120))
    codes = s.Flatten(s.Pad(codes, [0, 0, 1, 1, 0, 0, 0, 0], np.uint8(117)))
    graph = checked(s.model(s.DequantizeLinear(codes, *coding)))
    assert "Affine" not in kinds(graph)
    assert kinds(graph).count("Quantize") == 1


def test_nodes_keep_the_models_names(s):
    hidden = s.Add(s.MatMul(s.input("n", 4, name='a "b"\n*/'), s.weights(4, 3)), s.weights(3))
    active = s.Relu(hidden)
    graph = checked(s.model(s.Identity(active)))
    assert [node.name for node in graph.nodes] == [hidden, active]
    assert graph.inputs[0].tensor == 'a "b"\n*/'


def test_labels_are_unique_and_steps_share_their_weights(s):
    weights = s.constant(s.weights(1, 8, 3), "cell.weight")
    graph = checked(s.model(s.LSTM(s.input(2, 1, 3), weights, s.weights(1, 8, 2), hidden_size=2)))
    layers = [node for node in graph.nodes if isinstance(node, Linear)]
    assert [layer.label for layer in layers] == ["cell.x", "cell.x_2", "cell.h"]
    assert layers[0].weight is layers[1].weight
    assert all(layer.weight.dtype == np.float32 for layer in layers)


@pytest.mark.parametrize(
    ("weight", "node", "label"),
    [
        ("fc1.weight", "/fc1/Gemm", "fc1"),
        ("onnx::Conv_12", "/features/features.0/Conv", "features.0"),
        ("const_7", "model/bn/FusedBatchNormV3;model/conv2d_3/Conv2D", "conv2d_3"),
        ("dense_2/kernel:0", "", "dense_2"),
        ("0.weight", "Gemm_4", ""),
        ("*/ é.weight", "<b>", ""),
    ],
)
def test_label_comes_from_the_models_names(weight, node, label):
    assert suggest_label(weight, node) == label
    assert re.fullmatch(r"[A-Za-z0-9_.]*", label)
