"""Operators and forms that the onnx package's own cases leave out, against ONNX Runtime."""

import numpy as np
import pytest
from frontend.graphs import Sketch, assert_close, checked, kinds, samples
from onnx import TensorProto

from tablenet_ir.frontend.onnx_import import import_onnx
from tablenet_ir.frontend.reference import Reference
from tablenet_ir.support.errors import TableNetError

MS = {"domain": "com.microsoft"}
ML = {"domain": "ai.onnx.ml"}
IN, OUT = (0.031, np.uint8(120)), (0.047, np.uint8(101))


@pytest.fixture
def s():
    return Sketch()


def codes(s, *shape):
    return s.rng.integers(-40, 40, shape).astype(np.int8)


def per_output(s, count):
    return s.rng.uniform(0.002, 0.01, count).astype(np.float32), np.zeros(count, np.int8)


def integer_bias(s, count):
    return codes(s, count).astype(np.int32) * 50


QLINEAR = {
    "conv": lambda s, q: s.QLinearConv(
        q, *IN, codes(s, 4, 2, 3, 3), *per_output(s, 4), *OUT, integer_bias(s, 4), pads=[1] * 4
    ),
    "matmul": lambda s, q: s.QLinearMatMul(q, *IN, codes(s, 4, 3), *per_output(s, 3), *OUT),
    "gemm": lambda s, q: s.QGemm(
        *(s.Flatten(q), *IN, codes(s, 3, 32), *per_output(s, 3), integer_bias(s, 3), *OUT),
        alpha=0.5,
        transB=1,
        **MS,
    ),
    "add": lambda s, q: s.QLinearAdd(q, *IN, s.Transpose(q, perm=[0, 1, 3, 2]), *OUT, *OUT, **MS),
    "mul": lambda s, q: s.QLinearMul(q, *IN, codes(s, 4).astype(np.uint8), 0.01, IN[1], *OUT, **MS),
    "concat": lambda s, q: s.QLinearConcat(*OUT, q, *IN, q, *OUT, axis=1, **MS),
    "pool": lambda s, q: s.QLinearAveragePool(q, *IN, *OUT, kernel_shape=[2, 2], **MS),
    "global pool": lambda s, q: s.QLinearGlobalAveragePool(q, *IN, *OUT, channels_last=1, **MS),
    "leaky": lambda s, q: s.QLinearLeakyRelu(q, *IN, *OUT, alpha=0.3, **MS),
    "sigmoid": lambda s, q: s.QLinearSigmoid(q, *IN, *OUT, **MS),
    "softmax": lambda s, q: s.QLinearSoftmax(q, *IN, 1 / 256, np.uint8(0), axis=1, opset=13, **MS),
}


@pytest.mark.parametrize("name", QLINEAR)
def test_qlinear_operator_gives_the_same_codes(s, name):
    model = s.model(QLINEAR[name](s, s.QuantizeLinear(s.input("n", 2, 4, 4), *IN)))
    graph = import_onnx(model)
    (found,), (wanted,) = graph.evaluate(samples(graph)), Reference(model)(samples(graph))
    assert graph.outputs[0].dtype == np.uint8
    assert np.ptp(wanted) > 8
    assert np.abs(found - wanted).max() < 1.01
    assert np.abs(found - wanted).mean() < 0.05


def dynamic_matmul(s, x):
    q, scale, zero = s.DynamicQuantizeLinear(x, outputs=3)
    y = s.Cast(s.MatMulInteger(q, codes(s, 4, 3), zero, np.int8(2)), to=TensorProto.FLOAT)
    return s.Mul(y, s.Mul(scale, 0.01))


def dynamic_to_float(s, x):
    q, scale, zero = s.DynamicQuantizeLinear(x, outputs=3)
    return s.MatMulIntegerToFloat(q, codes(s, 4, 3), scale, 0.01, zero, np.int8(2), **MS)


def dynamic_lstm(s, x):
    coding = [0.01], np.zeros(1, np.int8)
    weights = codes(s, 1, 4, 8), codes(s, 1, 2, 8)
    x = s.Transpose(x, perm=[1, 0, 2])
    y = s.DynamicQuantizeLSTM(x, *weights, *[""] * 5, *coding, *coding, hidden_size=2, **MS)
    return s.Transpose(y, perm=[2, 0, 1, 3])


@pytest.mark.parametrize(
    "layer",
    [
        dynamic_matmul,
        dynamic_to_float,
        dynamic_lstm,
        lambda s, x: s.DynamicQuantizeMatMul(
            x, codes(s, 4, 3), 0.01, np.int8(2), s.weights(3), **MS
        ),
    ],
)
def test_dynamic_quantization_becomes_the_float_layer(s, layer):
    graph = checked(s.model(layer(s, s.input("n", 3, 4))), tolerance=0.02)
    assert "Quantize" not in kinds(graph)


@pytest.mark.parametrize(
    ("name", "gates", "attributes"),
    [
        ("RNN", 1, {"activations": ["LeakyRelu", "Relu"], "activation_alpha": [0.3]}),
        ("GRU", 3, {"linear_before_reset": 0}),
        ("GRU", 3, {"linear_before_reset": 1}),
        ("LSTM", 4, {}),
        ("LSTM", 4, {"clip": 0.5, "input_forget": 1}),
    ],
)
@pytest.mark.parametrize("start", ["zero", "constant", "input"])
def test_bidirectional_layer(s, name, gates, attributes, start):
    x = s.input(4, 1, 3)
    state = {"zero": str, "constant": lambda: s.weights(2, 1, 5), "input": lambda: s.input(2, 1, 5)}
    rest = (
        [state[start](), state[start](), s.weights(2, 15)] if name == "LSTM" else [state[start]()]
    )
    weights = s.weights(2, 5 * gates, 3), s.weights(2, 5 * gates, 5), s.weights(2, 10 * gates)
    attributes = {"hidden_size": 5, "direction": "bidirectional", **attributes}
    outputs = getattr(s, name)(x, *weights, "", *rest, outputs=2 + (name == "LSTM"), **attributes)
    assert "Linear" in kinds(checked(s.model(*outputs)))


@pytest.mark.parametrize(
    "function",
    [
        lambda s, x: s.MatMul(x, s.Transpose(x, perm=[0, 1, 3, 2])),
        lambda s, x: s.MatMul(s.weights(5, 3), x),
        lambda s, x: s.MatMul(x, s.weights(2, 4, 5)),
        lambda s, x: s.MatMul(
            s.weights(3), s.MatMul(s.Transpose(x, perm=[0, 2, 1, 3]), s.weights(4))
        ),
        lambda s, x: s.Einsum(x, s.weights(3, 4, 5), equation="...ab,abc->...c"),
        lambda s, x: s.Einsum(x, x, equation="nhad,nhbd->nbha"),
        lambda s, x: s.Div(x, s.Add(s.ReduceSumSquare(x, [1]), 1.0)),
        lambda s, x: s.LayerNormalization(x, s.weights(3, 4), s.weights(3, 4), axis=2),
        lambda s, x: s.Resize(x, "", [1.0, 1.0, 2.0, 1.5], nearest_mode="floor"),
        lambda s, x: s.Conv(x, s.weights(2, 2, 2, 3), auto_pad="SAME_LOWER", strides=[2, 1]),
        lambda s, x: s.AveragePool(x, kernel_shape=[2, 3], strides=[2, 2], ceil_mode=1),
        lambda s, x: s.ReverseSequence(
            s.Reshape(x, [0, 6, 4]), s.Expand([4], s.Shape(x, end=1)), batch_axis=0, time_axis=1
        ),
        lambda s, x: s.Transpose(s.GatherND(s.Transpose(x), [[1], [0], [3]])),
        lambda s, x: s.Gather(s.weights(4, 5), s.ArgMax(x, axis=3)),
        lambda s, x: s.Cast(s.Gelu(s.Cast(s.Cast(x, to=TensorProto.DOUBLE), to=1), **MS), to=1),
    ],
)
def test_form_with_a_symbolic_batch(s, function):
    assert not checked(s.model(function(s, s.input("n", 2, 3, 4)))).outputs[0].stacked


def body(s, function, *inputs):
    """A subgraph, whose names differ from those of `s`."""
    inner = Sketch()
    inner.nodes, inner.constants = [None] * 100, s.constants
    names = [inner.input(*shape, name=f"in{i}", dtype=t) for i, (t, shape) in enumerate(inputs)]
    outputs = function(inner, *names)
    inner.nodes, inner.constants = inner.nodes[100:], []
    return inner.graph(*outputs)


def test_loop_with_a_constant_count_is_unrolled(s):
    x = s.input("n", 3, 4)

    def turn(t, step, going, state):
        state = t.Tanh(t.Add(t.MatMul(state, s.weights(4, 4)), t.Gather(x, step, axis=1)))
        return t.Less(step, 1), state, t.Neg(state)

    steps = body(s, turn, (np.int64, ()), (bool, ()), (np.float32, ("n", 4)))
    last, history = s.Loop(9, True, s.ReduceMax(x, [1], keepdims=0), body=steps, outputs=2)
    graph = checked(s.model(last, s.Transpose(history, perm=[1, 0, 2])))
    assert kinds(graph).count("Linear") == 2


def test_if_needs_a_constant_condition(s):
    x = s.input("n", 4)
    branches = {
        "then_branch": body(s, lambda t: [t.Relu(x)]),
        "else_branch": body(s, lambda t: [t.Tanh(x)]),
    }
    model = s.model(s.If(s.Equal(s.Shape(x, start=1), 1), **branches))
    assert kinds(checked(model)) == ["Map"]
    with pytest.raises(TableNetError, match="condition depends on the data"):
        import_onnx(s.model(s.If(s.Greater(s.ReduceSum(x), 0.0), **branches)))


@pytest.mark.parametrize(
    "classes", [{"classlabels_ints": [7, 2, 90]}, {"classlabels_strings": ["b", "c", "a"]}]
)
@pytest.mark.parametrize("transform", ["SOFTMAX", "LOGISTIC"])
def test_linear_classifier_with_its_label_tail(s, classes, transform):
    x = s.Scaler(s.input("n", 4), offset=[1.0, 0.0, -1.0, 0.5], scale=[2.0] * 4, **ML)
    weights = {"coefficients": s.weights(12).tolist(), "intercepts": s.weights(3).tolist()}
    label, scores = s.LinearClassifier(
        x, post_transform=transform, outputs=2, **weights, **classes, **ML
    )
    keys = {key.replace("ints", "int64s"): value for key, value in classes.items()}
    graph = checked(s.model(label, s.ZipMap(s.Normalizer(scores, norm="L1", **ML), **keys, **ML)))
    assert [(port.shape, port.dtype) for port in graph.outputs] == [
        ((), np.int64),
        ((3,), np.float32),
    ]
    assert ("Binary" in kinds(graph)) == (transform == "LOGISTIC")


@pytest.mark.parametrize("norm", ["MAX", "L2"])
def test_linear_regressor(s, norm):
    x = s.Imputer(s.input("n", 4), imputed_value_floats=[0.0], replaced_value_float=np.nan, **ML)
    x = s.Normalizer(s.Abs(s.ArrayFeatureExtractor(x, [3, 0, 1], **ML)), norm=norm, **ML)
    y = s.LinearRegressor(x, coefficients=s.weights(6).tolist(), targets=2, **ML)
    assert checked(s.model(y)).outputs[0].shape == (2,)


@pytest.mark.parametrize("dtype", [np.float16, np.float64, np.uint8, np.int64])
def test_input_types(s, dtype):
    x = s.Cast(s.input("n", 4, dtype=dtype), to=TensorProto.FLOAT)
    model = s.model(s.Cast(s.MatMul(x, s.weights(4, 2)), to=TensorProto.DOUBLE))
    graph = import_onnx(model)
    assert (graph.inputs[0].dtype, graph.outputs[0].dtype) == (dtype, np.float64)
    assert_close(graph.evaluate(samples(graph)), Reference(model)(samples(graph)))
