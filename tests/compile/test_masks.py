"""A masked place gets no weight, and the others keep their precision, however the mask is built."""

import numpy as np
import pytest
from frontend.graphs import Sketch
from onnx import TensorProto

import tablenet_ir
from support import require_tools
from tablenet_ir.frontend.onnx_import import import_onnx
from tablenet_ir.frontend.reference import Reference
from tablenet_ir.search.metrics import fidelity

pytestmark = pytest.mark.filterwarnings("ignore::tablenet_ir.TableNetWarning")

LENGTH = 6
LOWEST = float(np.finfo(np.float32).min)
SIZES = [-1e4, -1e9, LOWEST, -np.inf]
PAST = np.tri(LENGTH, dtype=bool)


def as_float(s, x):
    return s.Cast(x, to=TensorProto.FLOAT)


def as_bool(s, x):
    return s.Cast(x, to=TensorProto.BOOL)


def causal(size):
    return np.where(PAST, 0, size).astype(np.float32)


def inverted(s, keep, size):
    return s.Mul(s.Sub(1.0, as_float(s, keep)), max(size, LOWEST))


def filled_like_bert(s, x, keep, size):
    flipped = s.Sub(1.0, as_float(s, keep))
    return s.Add(x, s.Where(as_bool(s, flipped), size, flipped))


def filled_like_llama(s, x, keep, size):
    base = causal(max(size, LOWEST))
    is_padding = s.Equal(s.Add(base, as_float(s, keep)), 0.0)
    return s.Add(x, s.Where(is_padding, max(size, LOWEST), base))


def with_empty_rows_opened(s, x, keep, size):
    mask = s.Where(s.And(PAST, as_bool(s, keep)), 0.0, size)
    is_masked = s.Cast(s.Equal(mask, size), to=TensorProto.INT32)
    is_empty = as_bool(s, s.ReduceMin(is_masked, [-1]))
    return s.Add(x, s.Mul(mask, as_float(s, s.Not(is_empty))))


# Each masks the scores `x` with a constant of this `size`, where `keep` is 0.
STYLES = {
    "constant added": lambda s, x, keep, size: s.Add(x, causal(size)),
    "constant chosen": lambda s, x, keep, size: s.Where(PAST, x, size),
    "chosen": lambda s, x, keep, size: s.Where(as_bool(s, keep), x, size),
    "chosen, then added": lambda s, x, keep, size: s.Add(s.Where(as_bool(s, keep), 0.0, size), x),
    "inverted": lambda s, x, keep, size: s.Add(x, inverted(s, keep, size)),
    "subtracted": lambda s, x, keep, size: s.Sub(x, s.Neg(inverted(s, keep, size))),
    "scaled after": lambda s, x, keep, size: s.Div(s.Where(as_bool(s, keep), x, size), 2.0),
    "two added": lambda s, x, keep, size: s.Add(x, s.Add(causal(size), inverted(s, keep, size))),
    "two sizes": lambda s, x, keep, size: s.Add(s.Where(PAST, x, size), inverted(s, keep, -1e4)),
    "two computed": lambda s, x, keep, size: s.Add(
        s.Add(x, inverted(s, keep, size)), inverted(s, s.Transpose(keep, perm=[0, 2, 1]), size)
    ),
    "bert": filled_like_bert,
    "llama": filled_like_llama,
    "empty rows opened": lambda s, x, keep, size: with_empty_rows_opened(
        s, x, keep, max(size, LOWEST)
    ),
}


def guarded_softmax(s, x):
    y = s.Softmax(x)
    return s.Where(s.IsNaN(y), 0.0, y)


def softmax_by_hand(s, x):
    exponentials = s.Exp(s.Sub(x, s.ReduceMax(x, [-1])))
    return s.Div(exponentials, s.ReduceSum(exponentials, [-1]))


def masked_model(style, size, ending, dtype=np.int64):
    s = Sketch()
    x, keep = s.input("n", LENGTH, LENGTH), s.input("n", 1, LENGTH, dtype=dtype)
    return s.model(ending(s, STYLES[style](s, x, keep, size)))


def batch(seed, dtype=np.int64, count=48):
    """The first sample is wholly masked, and the second has padding on the left."""
    rng = np.random.default_rng(seed)
    keep = rng.random((count, 1, LENGTH)) < 0.7
    keep[0], keep[1] = False, np.arange(LENGTH) > 2
    return [rng.normal(0, 2, (count, LENGTH, LENGTH)).astype(np.float32), keep.astype(dtype)]


def without_masked_places(dtype=np.int64):
    x, keep = batch(0, dtype)
    return [x, np.ones_like(keep)]


def results(model, samples, dtype=np.int64, **options):
    """The program's result on new data, and ONNX Runtime's."""
    xs, module = batch(1, dtype), tablenet_ir.compile(model, samples, **options)
    return tablenet_ir.build(module, "interp")(xs), Reference(model)(xs)[0]


def assert_same_weights(found, wanted, least_db):
    wanted = np.nan_to_num(wanted)
    assert not found[wanted == 0].any()
    assert fidelity(found, wanted) > least_db


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("style", STYLES)
def test_softmax_whose_calibration_saw_no_padding(style, size):
    model = masked_model(style, size, guarded_softmax)
    assert_same_weights(*results(model, without_masked_places()), 64)


@pytest.mark.parametrize(
    ("dtype", "style"),
    [(bool, "chosen"), (np.uint8, "bert"), (np.int32, "two added"), (np.float32, "two added")],
)
@pytest.mark.parametrize("samples", ["none", "padded", "unpadded on rv32i"])
def test_masks_of_any_type_with_any_samples(dtype, style, samples):
    model = masked_model(style, -1e9, lambda s, x: s.Softmax(x), dtype)
    given = {"none": None, "padded": batch(0, dtype)}.get(samples, without_masked_places(dtype))
    target = "rv32i" if "rv32i" in samples else "host"
    found, wanted = results(model, given, dtype, target=target)
    assert_same_weights(found, wanted, 40 if target == "rv32i" else 62)


@pytest.mark.parametrize(
    ("style", "size"),
    [("constant added", -np.inf), ("chosen", -1e9), ("inverted", -1e4), ("two added", LOWEST)],
)
class TestEndings:
    def test_argmax(self, style, size):
        model = masked_model(style, size, lambda s, x: s.ArgMax(x, axis=-1))
        found, wanted = results(model, batch(0))
        assert np.mean(found == wanted) > 0.99

    @pytest.mark.parametrize(
        "ending",
        [
            lambda s, x: s.LogSoftmax(x),
            lambda s, x: s.ReduceMax(x, [-1]),
            lambda s, x: s.Neg(s.ReduceMin(s.Neg(x), [1])),
            lambda s, x: s.MaxPool(x, kernel_shape=[2], strides=[2]),
        ],
        ids=["log softmax", "max", "min", "pool"],
    )
    def test_results_that_show_the_mask(self, style, size, ending):
        found, wanted = results(masked_model(style, size, ending), batch(0))
        is_ordinary, is_masked = np.abs(wanted) < 100, wanted < -100
        assert fidelity(found[is_ordinary], wanted[is_ordinary]) > 71
        assert (found[is_masked] < -5000).all()

    @pytest.mark.parametrize(
        "ending",
        [
            softmax_by_hand,
            lambda s, x: s.Softmax(s.Sub(x, s.ReduceLogSumExp(x, [-1]))),
            lambda s, x: s.Exp(s.LogSoftmax(x)),
            lambda s, x: s.Sigmoid(x),
            lambda s, x: s.Relu(x),
        ],
        ids=["softmax by hand", "categorical", "exp of log softmax", "sigmoid", "relu"],
    )
    def test_functions_that_give_a_masked_place_zero(self, style, size, ending):
        found, wanted = results(masked_model(style, size, ending), batch(0))
        assert fidelity(found[~np.isnan(wanted)], wanted[~np.isnan(wanted)]) > 59


@pytest.mark.parametrize("size", [-1e9, -np.inf])
@pytest.mark.parametrize("style", ["constant chosen", "chosen"])
def test_masked_scores_as_an_output_keep_their_order(style, size):
    model = masked_model(style, size, lambda s, x: s.Softmax(x))
    found, wanted = results(model, batch(0), logits=True)
    assert np.mean(found[1:].argmax(axis=-1) == wanted[1:].argmax(axis=-1)) > 0.98


@pytest.mark.parametrize(
    ("size", "samples"),
    [(-1e4, "padded"), (-1e9, "unpadded"), (LOWEST, "none"), (-np.inf, "padded")],
)
def test_a_ready_made_mask_as_an_input(size, samples):
    s = Sketch()
    scores = s.MatMul(s.input("n", LENGTH, LENGTH), s.weights(LENGTH, LENGTH))
    masked = s.Add(scores, s.input("n", 1, LENGTH))
    model = s.model(guarded_softmax(s, masked) if size == -np.inf else s.Softmax(masked))
    given, xs = ([x, np.where(keep, 0, size).astype(np.float32)] for x, keep in map(batch, (0, 1)))
    given = {"none": None, "padded": given}.get(samples, [given[0], np.zeros_like(given[1])])
    found = tablenet_ir.build(tablenet_ir.compile(model, given), "interp")(xs)
    assert_same_weights(found, Reference(model)(xs)[0], 40)


def test_logarithm_of_a_mask():
    s = Sketch()
    x, keep = s.input("n", LENGTH, LENGTH), s.input("n", 1, LENGTH)
    model = s.model(s.Softmax(s.Add(x, s.Log(keep))))
    found, wanted = results(model, batch(0, np.float32), np.float32)
    assert_same_weights(found[1:], wanted[1:], 64)


def test_padding_with_minus_infinity_before_a_pool():
    s = Sketch()
    padded = s.Pad(s.input("n", LENGTH, LENGTH), [0, 0, 1, 0, 0, 1], -np.inf)
    model, (x, _) = s.model(s.MaxPool(padded, kernel_shape=[3])), batch(0)
    found = tablenet_ir.build(tablenet_ir.compile(model, x), "interp")(x)
    assert fidelity(found, Reference(model)([x])[0]) > 125


def test_infinity_that_masks_nothing_is_refused():
    model = masked_model("chosen", -np.inf, lambda s, x: s.ReduceSum(x, [-1]))
    with pytest.raises(tablenet_ir.TableNetError, match="not finite in float32; that is supported"):
        tablenet_ir.compile(model, batch(0))


def test_large_constants_that_are_no_mask_are_left_alone():
    s = Sketch()
    scores = s.MatMul(s.Mul(s.input("n", 8), 32768.0), s.weights(8, 5) * 1e4)
    graph = import_onnx(s.model(s.ArgMax(s.Add(scores, s.weights(5) * 1e9), axis=1)))
    assert [type(node).__name__ for node in graph.nodes] == ["Linear", "Reduce"]


@pytest.mark.parametrize(("backend", "calibrated"), [("c", True), ("tvm", False)])
def test_backends_agree(backend, calibrated):
    if backend == "c":
        require_tools("cc")
    model, xs = masked_model("two added", LOWEST, guarded_softmax, bool), batch(1, bool)
    module = tablenet_ir.compile(model, xs if calibrated else None)
    found, wanted = (tablenet_ir.build(module, name)(xs) for name in (backend, "interp"))
    np.testing.assert_array_equal(found, wanted)
