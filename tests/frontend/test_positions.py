"""Operators that find positions or use computed ones, as integer programs against ONNX Runtime."""

import numpy as np
import pytest
from frontend.graphs import Sketch, assert_close, checked, on_chip

import tablenet_ir
from tablenet_ir.frontend.onnx_import import import_onnx
from tablenet_ir.frontend.reference import Reference
from tablenet_ir.support.errors import TableNetError

ML = {"domain": "ai.onnx.ml"}


@pytest.fixture
def s():
    return Sketch()


@pytest.mark.parametrize(
    ("dtype", "axis", "k", "largest"),
    [(np.float32, -1, 5, 1), (np.float32, 1, 2, 0), (np.int32, 2, 3, 0), (np.int64, 1, 4, 1)],
)
def test_top_k_takes_the_first_of_equals_first(s, dtype, axis, k, largest):
    model = s.model(
        *s.TopK(s.input("n", 4, 5, dtype=dtype), [k], axis=axis, largest=largest, outputs=2)
    )
    x = (s.rng.integers(-2, 3, (16, 4, 5)) * 1000).astype(dtype)
    found, wanted = on_chip(model, [x])
    np.testing.assert_array_equal(found[1], wanted[1])
    assert_close(found[:1], wanted[:1], tolerance=1e-4 * (dtype is np.float32))


def test_top_k_without_samples_ranks_the_floats(s):
    model = s.model(*s.TopK(s.Relu(s.input("n", 6)), [6], outputs=2))
    x = s.rng.standard_normal((8, 6)).astype(np.float32)
    found = tablenet_ir.build(tablenet_ir.compile(model), "interp")(x)
    np.testing.assert_equal(list(found.values()), Reference(model)([x]))


def test_top_k_of_masked_scores(s):
    scores = s.Where(s.input("n", 6, dtype=bool), s.input("n", 6), -np.inf)
    model = s.model(*s.TopK(scores, [2], outputs=2))
    allowed = s.rng.permuted(np.tile(np.arange(6) < 3, (16, 1)), axis=1)
    found, wanted = on_chip(model, [allowed, s.rng.standard_normal((16, 6)).astype(np.float32)])
    assert_close(found, wanted, tolerance=1e-3)


@pytest.mark.parametrize(
    ("dtype", "values", "axis"),
    [(np.int64, np.array([-3, 7]), 1), (np.float32, np.float32([0.25, -1.5]), -1)],
)
def test_one_hot_counts_back_and_marks_nothing_beyond_its_depth(s, dtype, values, axis):
    model = s.model(s.OneHot(s.input("n", 2, dtype=dtype), np.array(4, dtype), values, axis=axis))
    x = np.arange(-7, 7).reshape(-1, 2).astype(dtype)
    assert_close(*on_chip(model, [x], calibration=[x[3:5]]), tolerance=1e-4)


@pytest.mark.parametrize("options", [{}, {"bits": 8}])
def test_a_layer_on_a_one_hot_vector_is_precise(s, options):
    hot = s.OneHot(s.input("n", dtype=np.int64), np.array(5), np.float32([0, 1]))
    model = s.model(s.MatMul(hot, s.weights(5, 3)))
    assert_close(*on_chip(model, [np.arange(40) % 5], **options), tolerance=0.005)


def test_a_category_that_no_sample_has_still_reaches_the_layer(s):
    hot = s.OneHotEncoder(s.input("n", dtype=np.int64), cats_int64s=[7, -2, 100_000, 3], **ML)
    features = s.Concat(hot, s.input("n", 2), axis=1)
    model = s.model(s.MatMul(features, s.weights(6, 3)))
    floats = s.rng.uniform(-1, 1, (64, 2)).astype(np.float32)
    xs = [np.resize([7, -2, 100_000, 3, 5], 64), floats]
    assert_close(*on_chip(model, xs, [np.resize([7, 3], 64), floats]), tolerance=0.02)


def test_an_unknown_category_is_an_error_where_the_model_says_so(s):
    x = s.input("n", dtype=np.int64)
    model = s.model(s.OneHotEncoder(x, cats_int64s=[2, 0, 1], zeros=0, **ML))
    run = tablenet_ir.build(tablenet_ir.compile(model, [np.array([1, 1])]), "interp")
    np.testing.assert_array_equal(run(np.array([2, 0, 1])), np.eye(3))
    for unknown in (-1, 3):
        with pytest.raises(TableNetError, match="0 to 2"):
            run(np.array([unknown]))


@pytest.mark.parametrize("dtype", [np.float32, np.int32, np.uint8, bool])
@pytest.mark.parametrize(("axis", "shape"), [(1, (6, 2)), (-1, (3, 2))])
def test_gather_elements_at_computed_indices(s, dtype, axis, shape):
    inputs = s.input("n", 4, 3, dtype=dtype), s.input("n", *shape, dtype=np.int64)
    model = s.model(s.GatherElements(*inputs, axis=axis))
    x = s.rng.integers(-5, 5, (8, 4, 3)).astype(dtype)
    size = x.shape[axis]
    found, wanted = on_chip(model, [x, s.rng.integers(-size, size, (8, *shape))])
    np.testing.assert_allclose(found, wanted, atol=1e-3 * (dtype is np.float32))


@pytest.mark.parametrize("data", [np.float32([[0.5, -2, 7]]), np.array([[2**24 + 1, -2, 7]])])
def test_gather_elements_from_a_constant(s, data):
    model = s.model(s.GatherElements(data, s.input(1, 2, dtype=np.int32), axis=1))
    found, wanted = on_chip(model, [np.int32([[0, -1], [1, 2]])])
    np.testing.assert_array_equal(found, wanted)


def test_an_index_beyond_the_data_is_an_error(s):
    model = s.model(s.GatherElements(s.input("n", 3), s.input("n", 1, dtype=np.int64), axis=1))
    run = tablenet_ir.build(tablenet_ir.compile(model), "interp")
    with pytest.raises(TableNetError, match="-3 to 2"):
        run([np.ones((1, 3), np.float32), np.array([[3]])])


def test_gather_of_the_rows_with_the_best_scores(s):
    rows = s.input(1, 5, 3)
    _, best = s.TopK(s.Reshape(s.ReduceSum(rows, [2]), [5]), [2], outputs=2)
    checked(s.model(s.Gather(rows, best, axis=1)))


def test_gather_would_mix_the_indices_of_a_batch(s):
    model = s.model(s.Gather(s.input("n", 3), s.input("n", dtype=np.int64), axis=1))
    with pytest.raises(TableNetError, match="mixes the samples"):
        import_onnx(model)
