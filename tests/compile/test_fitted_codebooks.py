"""Codebooks that `compile` fits to calibration data."""

import numpy as np
import pytest
from onnx import TensorProto, helper, numpy_helper

import tablenet_ir
from support import require_tools
from support.models import chain, interpret, mlp, normal
from tablenet_ir.evaluation.layers import layer_errors
from tablenet_ir.frontend.onnx_import import import_onnx
from tablenet_ir.frontend.reference import Reference
from tablenet_ir.ir import ops
from tablenet_ir.quantize.calibration import Stats
from tablenet_ir.quantize.codebooks import fit_codebook
from tablenet_ir.search.metrics import fidelity

pytestmark = pytest.mark.filterwarnings("ignore:the program is far")  # few bits are the point


def long_tailed(*shape, seed=0):
    return np.random.default_rng(seed).laplace(size=shape).astype(np.float32)


def residual():
    """A hidden tensor that two layers and a skip connection read."""
    weights = [numpy_helper.from_array(normal(8, 8, seed=n) / 3, f"w{n}") for n in range(3)]
    nodes = [
        helper.make_node("MatMul", ["x", "w0"], ["a"]),
        helper.make_node("Relu", ["a"], ["h"]),
        helper.make_node("MatMul", ["h", "w1"], ["b"]),
        helper.make_node("MatMul", ["h", "w2"], ["c"]),
        helper.make_node("Relu", ["b"], ["d"]),
        helper.make_node("Sum", ["d", "c", "h"], ["y"]),
    ]
    x, y = (helper.make_tensor_value_info(name, TensorProto.FLOAT, ["n", 8]) for name in "xy")
    graph = helper.make_graph(nodes, "residual", [x], [y], weights)
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 18)], ir_version=9)


CONV, SECOND = ("Conv", normal(3, 2, 3, 3), normal(3), {"pads": [1] * 4}), normal(2, 3, 2, 2)
POOL = ("MaxPool", {"kernel_shape": [2, 2], "strides": [2, 2]})
PADS, IMAGE = np.array([0, 0, 1, 0, 0, 0, 0, 2]), (2, 6, 6)
# A model, the shape of its input, and the least dB at 5 bits (measured, less about 1).
CASES = {
    "dense": (mlp(12, 10, 4), (12,), 23),
    "pooled": (chain(IMAGE, CONV, ("Relu",), POOL, ("Conv", SECOND)), IMAGE, 23.5),
    "signed and pooled": (chain(IMAGE, CONV, POOL, ("Conv", SECOND)), IMAGE, 22.5),
    "flattened": (
        chain(IMAGE, CONV, ("Relu",), ("Flatten",), ("MatMul", normal(108, 4))),
        IMAGE,
        20,
    ),
    "padded with a number": (
        chain(IMAGE, CONV, ("Relu",), ("Pad", PADS, np.float32(2.5)), ("Conv", SECOND)),
        IMAGE,
        22.5,
    ),
    "shifted, then padded": (
        chain(IMAGE, CONV, ("Relu",), ("Sub", np.float32(1)), ("Conv", SECOND, {"pads": [1] * 4})),
        IMAGE,
        19.5,
    ),
    "several readers": (residual(), (8,), 22.5),
}


def decibels(model, module, x):
    return fidelity(interpret(module, x), Reference(model)([x])[0])


@pytest.mark.parametrize("name", CASES)
def test_a_codebook_beats_evenly_spaced_codes_on_unseen_samples(name):
    model, shape, least = CASES[name]
    seen, unseen = long_tailed(400, *shape), long_tailed(200, *shape, seed=1)
    even = tablenet_ir.compile(model, seen, bits=5)
    fitted = tablenet_ir.compile(model, seen, bits=5, codebook=True)
    assert "codebook" not in str(even)
    assert decibels(model, fitted, unseen) > max(least, decibels(model, even, unseen))
    assert tablenet_ir.parse(str(fitted)) == fitted


def test_pooled_codes_give_the_same_bits_in_c():
    require_tools("cc")
    x = long_tailed(100, *IMAGE)
    module = tablenet_ir.compile(CASES["pooled"][0], x, bits=4, codebook=True, target="rv32i")
    np.testing.assert_equal(tablenet_ir.build(module, "c")(x), interpret(module, x))


def test_readers_share_an_encoder():
    module = tablenet_ir.compile(residual(), long_tailed(200, 8), bits=5, codebook=True)
    assert sum(isinstance(op, ops.Map) for op in module.ops) == 2  # of x and of h


def test_eval_shows_what_a_codebook_loses():
    model, x = CASES["pooled"][0], long_tailed(200, *IMAGE)
    module = tablenet_ir.compile(model, x, bits=4, codebook=True)
    rows = layer_errors(module, import_onnx(model), [x])
    assert [row.type for row in rows] == ["i8", "u4 codebook", "u8", "u4 codebook"]
    assert 17 < rows[1].fidelity_db < 19 < 33 < rows[0].fidelity_db


@pytest.mark.parametrize("bits", [1, 2, 5, 8])
@pytest.mark.parametrize(("low", "high"), [(0, 255), (-128, 127), (-40, 0), (0, 0), (0, 3)])
def test_zero_is_code_0_and_every_fine_code_takes_the_nearest_number(bits, low, high):
    stats = Stats.of(20 * long_tailed(500, 3))
    codebook = fit_codebook(stats, np.ones(()), low, high, bits)
    assert len(codebook.numbers) == 2**bits
    assert codebook.numbers[0] == codebook.encode(np.zeros(())) == 0
    fine = np.arange(low, high + 1.0)
    nearest = np.abs(fine[:, None] - codebook.numbers).min(axis=1)
    np.testing.assert_equal(np.abs(codebook.round(fine) - fine), nearest)


def test_some_numbers_lie_beyond_what_was_seen():
    seen = np.random.default_rng(0).uniform(0, 100, (200, 1))
    assert fit_codebook(Stats.of(seen), np.ones(()), 0, 255, 5).numbers.max() > 220


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bits": 9}, "more than 8 bits"),
        ({"bits": 6, "planes": 3}, "fewer planes than bits"),
        ({"format": "e4m3"}, "format=e4m3"),
        ({"rounding": "dither"}, "rounding=dither"),
        ({"calibration": None}, "give samples with --calib"),
    ],
)
def test_settings_that_a_codebook_cannot_keep_are_refused(settings, message):
    with pytest.raises(tablenet_ir.TableNetError, match=message):
        tablenet_ir.compile(mlp(4, 3), **{"calibration": normal(50, 4)} | settings, codebook=True)
