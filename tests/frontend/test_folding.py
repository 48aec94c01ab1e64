"""Constants are folded to what ONNX Runtime computes, in every version of every operator."""

import numpy as np
import onnx
import onnxruntime
import pytest
from frontend.graphs import Sketch
from onnx import numpy_helper

from tablenet_ir.frontend import folding
from tablenet_ir.frontend.refusals import Unsupported

RNG = np.random.default_rng(0)
X = RNG.normal(0, 2, (2, 3, 4)).astype(np.float32)
Y = RNG.normal(0, 2, (3, 4)).astype(np.float32)
HALVES = np.arange(-12, 12, dtype=np.float32).reshape(2, 3, 4) / 2
N = RNG.integers(-40, 40, (2, 3, 4)).astype(np.int32)
M = np.array([3, -7, 1, -2], np.int32)
TIES = RNG.integers(0, 2, (2, 3, 4)).astype(np.float32)
GAINS = np.array([0.5, 1.0, 3.0], np.float32)
PLACES = RNG.permuted(np.broadcast_to([[0], [2], [-2]], (2, 3, 4)), axis=1)[:, :2]


def ints(*values):
    return np.array(values, np.int64)


def floats(*values):
    return np.array(values, np.float32)


def number(value):
    return np.array(value, np.float32)


def use(*inputs, outputs=1, **attributes):
    return inputs, outputs, attributes


def reductions(x):
    return [
        use(x),
        use(x, keepdims=0),
        use(x, axes=[0, -1], keepdims=0),
        use(x, ints(1)),
        use(x, ints(), noop_with_empty_axes=1),
    ]


# Ways to call each operator. One that a version does not allow is left out for that version.
USES = {}
for names, uses in {
    "Abs Neg Relu Sign": [use(X), use(N)],
    "Acos Asin Atanh": [use(np.tanh(X) * np.float32(0.9))],
    "Acosh Log Reciprocal Sqrt": [use(np.abs(X) + 1)],
    "Asinh Atan Cos Cosh Erf Exp HardSwish Sin Sinh Tan Tanh": [use(X)],
    "Sigmoid Softplus": [use(X), use(X * 100)],
    "Ceil Floor Round": [use(HALVES)],
    "Elu LeakyRelu": [use(X), use(X, alpha=-0.5)],
    "HardSigmoid": [use(X), use(X, alpha=-0.5, beta=0.1)],
    "Gelu": [use(X), use(X, approximate="tanh")],
    "IsInf": [use(floats(np.inf, -np.inf, 1), detect_negative=n) for n in (0, 1)],
    "IsNaN": [use(floats(np.inf, 1))],
    "Not": [use(X > 0)],
    "NonZero": [use(TIES)],
    "Dropout": [use(X), use(X, ratio=0.5), use(X, number(0.5))],
    "ArgMax ArgMin": [use(TIES), use(TIES, axis=-1, keepdims=0), use(TIES, select_last_index=1)],
    "Softmax LogSoftmax": [use(X), use(X * 100), *(use(X, axis=n) for n in (0, 1, -2, -1))],
    "BatchNormalization": [
        use(X, GAINS, -GAINS, GAINS - 1, GAINS, **options)
        for options in ({}, {"momentum": 0.5, "epsilon": 0.1})
    ]
    + [use(X, Y, -Y, Y - 1, np.abs(Y), spatial=0), use(Y.T, GAINS, GAINS, GAINS, GAINS)],
    "LayerNormalization": [use(X, Y[0]), use(X, Y, -Y, axis=1, epsilon=0.1)],
    "LpNormalization": [use(X), use(X, p=1, axis=1), use(TIES * 0)],
    "Clip": [
        use(X),
        use(X, min=-1.0),
        use(X, min=1.0, max=-1.0),
        use(X, number(1), number(-1)),
        use(X, "", number(1)),
    ],
    "Compress": [use(X, GAINS > 0.7, axis=1), use(X, GAINS > 0.7)],
    "CumSum": [use(N, ints(1)[0], exclusive=a, reverse=b) for a in (0, 1) for b in (0, 1)],
    "EyeLike": [use(Y), use(Y, k=-1, dtype=onnx.TensorProto.INT32), use(Y, k=2)],
    "ReduceL1 ReduceL2 ReduceMax ReduceMean ReduceMin ReduceSum ReduceSumSquare": [
        *reductions(X),
        *reductions(N),
    ],
    "ReduceProd": [*reductions(X), use(M)],
    "Gather": [use(X, ints(-1, 0)), use(X, PLACES, axis=1), use(X, ints(2)[0], axis=-1)],
    "GatherElements": [use(X, PLACES, axis=1), use(X, PLACES, axis=-1)],
    "GatherND": [use(X, ints([1, -1], [0, 2])), use(X, ints([1], [-1]), batch_dims=1)],
    "ScatterElements": [
        use(X, PLACES, HALVES[:, :2], axis=1, **options)
        for options in ({}, *({"reduction": name} for name in ("add", "mul", "max", "min")))
    ],
    "ScatterND": [
        use(X, ints([1, -1], [0, 2]), Y[:2]),
        *(use(X, ints([1, 1], [1, 1]), Y[:2], reduction=n) for n in ("add", "mul", "max", "min")),
    ],
    "Slice": [
        use(X, starts=[1, -2], ends=[9, -1]),
        use(X, starts=[1], ends=[3], axes=[2]),
        use(X, ints(-1), ints(-99), ints(-1), ints(-2)),
        use(X, ints(-99), ints(-999), ints(1), ints(-1)),
        use(X, ints(0, 2), ints(2, 0), "", ints(1, -1)),
    ],
    "Split": [
        use(X, outputs=2),
        use(X, outputs=2, axis=-1, split=[1, 3]),
        use(X, ints(2, 1), outputs=2, axis=1),
        use(X, outputs=2, axis=1, num_outputs=2),
    ],
    "TopK": [
        use(TIES, outputs=2, k=2),
        use(TIES, ints(2), outputs=2, axis=1),
        use(N, ints(3), outputs=2, largest=0),
    ],
    "Trilu": [use(X), use(X, ints(-1)[0], upper=0), use(X > 0, ints(1)[0])],
    "Unique": [use(TIES, outputs=count, **axis) for count in (1, 4) for axis in ({}, {"axis": 2})],
    "Add Sub Mul Div Max Min Equal Greater GreaterOrEqual Less LessOrEqual": [
        use(HALVES, Y.round() + number(0.5)),
        use(N, M),
        use(np.abs(N).astype(np.uint8) * 5, np.array([200], np.uint8)),
        use(ints(2**60 + 1, -(2**60) - 3), ints(3)),
    ],
    "Mean Sum": [use(X), use(X, X, X), use(Y, X, Y[0])],
    "Mod": [use(N, M), use(N, M, fmod=1), use(X, Y, fmod=1)],
    "Pow": [use(np.abs(X), Y), use(X, M), use(N, np.abs(M) % 4), use(np.abs(N), floats(0.5))],
    "And Or Xor": [use(X > 0, Y > 0)],
    "Where": [use(Y > 0, X, Y[0]), use(Y > 0, N, M)],
    "Concat": [use(X, HALVES, axis=-2)],
    "Expand": [use(Y[:, :1], ints(2, 1, 4))],
    "Tile": [use(Y, ints(2, 3))],
    "Gemm": [
        use(Y, Y, transB=1),
        use(Y, Y, Y[0], transA=1, alpha=2.0, beta=-0.5),
        use(Y, Y.T, GAINS, beta=0.0),
    ],
    "MatMul": [use(X, Y.T), use(N, M), use(Y[0], Y.T)],
    "OneHot": [
        use(ints([0, -1], [2, 7]), ints(3)[0], floats(-1, 5), **axis) for axis in ({}, {"axis": 0})
    ]
    + [use(floats(0, 1.7), floats(3), floats(0, 1))],
    "Pad": [
        use(Y, pads=[1, 0, 0, 2], value=3.0),
        use(Y, pads=[1, 0, 0, 2], mode="reflect"),
        use(Y, pads=[1, -1, 0, 2]),
        use(Y, ints(1, 0, 0, 2), number(3)),
        use(Y, ints(1, -1, -1, 2)),
        use(Y, ints(1, 2), "", ints(-1)),
        *(use(Y, ints(1, 2, 2, 0), mode=mode) for mode in ("reflect", "edge", "wrap")),
    ],
}.items():
    USES |= dict.fromkeys(names.split(), uses)


def versions(operator):
    """The first opset, from 7 on, of each version of an operator."""
    schemas = onnx.defs.get_all_schemas_with_history()
    return sorted(
        {max(s.since_version, 7) for s in schemas if (s.name, s.domain) == (operator, "")}
    )


def on_onnx_runtime(model):
    """The outputs, or None where ONNX Runtime does not take the node."""
    options = onnxruntime.SessionOptions()
    options.log_severity_level, options.intra_op_num_threads = 4, 1
    try:
        return onnxruntime.InferenceSession(model.SerializeToString(), options).run(None, {})
    except Exception:
        return None


def test_every_folded_operator_is_compared():
    assert set(USES) == folding.FOLDED


@pytest.mark.parametrize("operator", sorted(USES))
def test_folding_gives_what_onnx_runtime_does(operator):
    compared, differing = 0, []
    for opset in versions(operator):
        for number, (inputs, outputs, attributes) in enumerate(USES[operator]):
            s = Sketch(opset=opset)
            getattr(s, operator)(*inputs, outputs=outputs, **attributes)
            (node,) = s.nodes
            if (wanted := on_onnx_runtime(s.model(*node.output))) is None:
                continue
            held = {tensor.name: numpy_helper.to_array(tensor) for tensor in s.constants}
            try:
                with np.errstate(all="ignore"):
                    found = folding.fold(node, [held.get(name) for name in node.input], {"": opset})
            except Unsupported as error:
                differing.append((opset, number, str(error)))
                continue
            compared += 1
            if not all(map(same, found, wanted)):
                differing.append((opset, number))
    assert compared and not differing


def same(found, wanted):
    if (found.shape, found.dtype) != (wanted.shape, wanted.dtype):
        return False
    if wanted.dtype.kind == "f":
        return np.allclose(found, wanted, rtol=1e-4, atol=1e-5)
    return np.array_equal(found, wanted)
