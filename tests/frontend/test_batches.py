"""A graph is a function of one sample, however the model counts its batch."""

import numpy as np
import pytest
from frontend.graphs import Sketch, checked

from tablenet_ir.frontend.onnx_import import import_onnx
from tablenet_ir.frontend.reference import Reference
from tablenet_ir.support.errors import TableNetError

MIXING = {
    "softmax": lambda s, x: s.Softmax(x, axis=0),
    "mean": lambda s, x: s.Sub(x, s.ReduceMean(x, [0])),
    "hidden mean": lambda s, x: s.Add(x, s.Mul(s.Relu(s.Sub(s.ReduceMax(x), 1e6)), 2.0)),
    "pairs": lambda s, x: s.MatMul(x, s.Transpose(x)),
    "reversal": lambda s, x: s.Slice(x, [-1], [-(2**62)], [0], [-1]),
    "regrouping": lambda s, x: s.Reshape(s.Transpose(x), [-1, 4]),
    "position": lambda s, x: s.Add(
        x, s.Unsqueeze(s.Cast(s.Range(0, s.Gather(s.Shape(x), 0), 1), to=1), [1])
    ),
}


@pytest.fixture
def s():
    return Sketch()


def shapes(graph):
    return [(port.shape, port.stacked) for port in graph.inputs + graph.outputs]


@pytest.mark.parametrize("name", MIXING)
def test_symbolic_batch_that_mixes_is_refused(s, name):
    with pytest.raises(TableNetError, match=r"(?s)--dim n=N.*mixes the samples"):
        import_onnx(s.model(MIXING[name](s, s.input("n", 4))))


@pytest.mark.parametrize("name", MIXING)
def test_fixed_batch_that_mixes_is_one_stacked_sample(s, name):
    graph = checked(s.model(MIXING[name](s, s.input(3, 4))))
    assert shapes(graph)[0] == ((3, 4), True)


def test_pinning_the_batch_lifts_the_refusal(s):
    graph = checked(s.model(MIXING["mean"](s, s.input("n", 4))), dims={"n": 3})
    assert shapes(graph) == [((3, 4), True)] * 2


def test_result_that_depends_on_the_batch_size_is_refused(s):
    x = s.input("n", 4)
    with pytest.raises(TableNetError, match="depends on the batch size"):
        import_onnx(s.model(s.Div(x, s.Cast(s.Gather(s.Shape(x), 0), to=1))))


def test_independent_rows_of_a_fixed_batch_become_samples(s):
    x = s.Transpose(s.input(3, 5, 4), perm=[1, 0, 2])
    x = s.Reshape(s.MatMul(s.Reshape(x, [15, 4]), s.weights(4, 2)), [5, 3, 2])
    x = s.Add(s.ReduceMax(x, [0], keepdims=0), np.tile(s.weights(2), (3, 1)))
    assert shapes(checked(s.model(x))) == [((5, 4), False), ((2,), False)]


def test_model_that_only_runs_at_batch_one(s):
    x = s.MatMul(s.Reshape(s.input("n", 2, 3), [1, -1]), s.weights(6, 2))
    assert shapes(checked(s.model(x))) == [((2, 3), False), ((2,), False)]


def test_batch_on_another_axis(s):
    x, state = s.input("n", 4, 3), s.input(1, "n", 2)
    weights = s.weights(1, 6, 3), s.weights(1, 6, 2)
    _, last = s.GRU(
        s.Transpose(x, perm=[1, 0, 2]), *weights, "", "", state, hidden_size=2, outputs=2
    )
    assert shapes(checked(s.model(last))) == [((4, 3), False), ((1, 2), False), ((1, 2), False)]


@pytest.mark.parametrize(
    "options",
    [
        {"dims": {"time": 6, "x0:3": 5}},
        {"sample_shapes": [(9, 1, 6, 5)]},
        {"sample_shapes": {"x0": (9, 6, 5)}},
        {"sample_shapes": [(9, 1, 2, 5)], "dims": {"time": 6}},
    ],
)
def test_other_symbolic_sizes_are_pinned(s, options):
    model = s.model(s.Relu(s.input("n", 1, "time", None)))
    assert checked(model, **options).inputs[0].shape == (1, 6, 5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "axis 1 of input 'x0'.*--dim time=N"),
        ({"dims": {"tine": 4}}, "did you mean time"),
        ({"dims": {"time": 0}}, "at least 1"),
        ({"dims": {"time": 2**40}}, "over the limit"),
    ],
)
def test_size_that_cannot_be_pinned(s, options, message):
    with pytest.raises(TableNetError, match=message):
        import_onnx(s.model(s.Relu(s.input("n", "time"))), **options)


@pytest.mark.parametrize("batch", ["n", 1, 7])
def test_reference_takes_any_number_of_samples_of_any_dtype(s, batch):
    reference = Reference(s.model(s.Neg(s.input(batch, 2, dtype=np.int8))))
    x = np.arange(600.0).reshape(300, 2) % 101
    (y,) = reference([x])
    assert y.dtype == np.int8
    np.testing.assert_array_equal(y, -x)


def test_reference_reports_what_it_cannot_do(s, capfd):
    x = s.input("n", 2)
    with pytest.raises(TableNetError, match="cannot run"):
        Reference(s.model(s.Neg(x)))([np.zeros((3, 5))])
    with pytest.raises(TableNetError, match="cannot load"):
        Reference(s.model(s.NoSuchOperator(x)))
    assert not capfd.readouterr().err
