"""Attention with computed keys, values and masks, which the onnx package's cases hold constant."""

import numpy as np
import onnx
import pytest
from frontend.graphs import Sketch, assert_close, checked, on_chip, samples
from onnx.reference import ReferenceEvaluator

import tablenet_ir
from tablenet_ir.frontend.onnx_import import import_onnx
from tablenet_ir.support.errors import TableNetError


def operands(s, batch="n"):
    """Four query heads in two groups, with 3 queries and 5 keys."""
    return s.input(batch, 4, 3, 2), s.input(batch, 2, 5, 2), s.input(batch, 2, 5, 3)


@pytest.mark.parametrize("attributes", [{}, {"is_causal": 1}, {"softcap": 0.8, "scale": 1.5}])
def test_grouped_heads(attributes):
    s = Sketch(opset=23)
    checked(s.model(s.Attention(*operands(s), **attributes)))


def test_three_axes_and_a_cache():
    s = Sketch(opset=23)
    x, past = s.input("n", 2, 8), [s.input("n", 1, 3, 4) for _ in "kv"]
    k, v = (s.MatMul(x, s.weights(8, 4)) for _ in "kv")
    heads = {"q_num_heads": 2, "kv_num_heads": 1}
    checked(s.model(*s.Attention(x, k, v, "", *past, is_causal=1, outputs=3, **heads)))


@pytest.mark.parametrize("dtype", [bool, np.float32])
def test_a_mask_that_is_an_input_hides_keys_and_whole_rows(dtype):
    s = Sketch(opset=23)
    model = s.model(s.Attention(*operands(s), s.input("n", 1, 3, 5, dtype=dtype), is_causal=1))
    xs = samples(import_onnx(model), count=16)
    seen = s.rng.random(xs[3].shape) < 0.6
    xs[3] = seen if dtype is bool else np.where(seen, xs[3], np.float32(-np.inf))
    found, wanted = on_chip(model, xs, bits=16)
    assert_close(found, wanted, tolerance=0.015)
    is_blind = ~np.tril(seen).any(axis=-1)[:, 0]
    assert is_blind.any() and not found[0].transpose(0, 2, 1, 3)[is_blind].any()


@pytest.mark.slow
@pytest.mark.parametrize(
    "attributes", [{}, {"is_causal": 1}, {"left_window_size": 1, "right_window_size": 1}]
)
def test_the_number_of_valid_keys_as_an_input(attributes):
    if onnx.defs.onnx_opset_version() < 25:
        pytest.skip("this onnx has no Attention with windows")
    s = Sketch(opset=25)
    inputs = *operands(s), s.input("n", 1, 3, 4, dtype=bool), "", "", s.input("n", dtype=np.int64)
    model = s.model(s.Attention(*inputs, **attributes))
    xs = samples(import_onnx(model), count=12)
    xs[3:] = s.rng.random(xs[3].shape) < 0.8, np.arange(12) % 6
    wanted = ReferenceEvaluator(model).run(None, {f"x{i}": x for i, x in enumerate(xs)})
    module = tablenet_ir.compile(model, xs, bits=16, target="rv32i")
    assert_close([tablenet_ir.build(module, "interp")(xs)], wanted, tolerance=0.015)


def test_masked_scores_are_no_output():
    s = Sketch(opset=23)
    outputs = s.Attention(*operands(s), is_causal=1, qk_matmul_output_mode=2, outputs=4)
    with pytest.raises(TableNetError, match="masked scores can hold minus infinity"):
        import_onnx(s.model(*outputs))
