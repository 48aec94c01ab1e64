"""Each of the paper's constructions: asked for by keyword, visible in the IR, and run."""

import numpy as np
import pytest

import tablenet_ir
from support.models import TINY, chain, fashion, interpret, mlp, normal, on_interpreter_and_tvm
from tablenet_ir.frontend.reference import Reference
from tablenet_ir.ir import ops
from tablenet_ir.ir.figures import figures
from tablenet_ir.search.metrics import fidelity

MLP, X = mlp(12, 10, 4), normal(300, 12)
CONV = chain((2, 7, 7), ("Conv", normal(3, 2, 3, 3), normal(3), {"pads": [1] * 4}), ("Relu",))
STRIDED = chain(
    (2, 7, 7), ("Conv", normal(4, 1, 3, 2), {"strides": [2, 1], "dilations": [1, 2], "group": 2})
)
IMAGES = np.abs(normal(100, 2, 7, 7))

# A model, its settings, text that its program must hold, and the least dB (measured, less about 1).
CASES = {
    "unequal chunks": (MLP, {"chunk": [3, 1], "planes": 1}, "chunk = [3, 1]", 45),
    "alternating": (MLP, {"chunk": 3, "order": "alternating"}, 'order = "alternating"', 45),
    "plane groups": (MLP, {"bits": 7, "planes": 3}, "{plane = 6, planes = 1}", 36),
    "whole values": (MLP, {"bits": 6, "planes": 6}, "planes = 6", 30),
    "sign plane": (MLP, {"bits": 8, "signed": "planes", "planes": 1}, " = sub ", 41),
    "signed digits": (MLP, {"bits": 6, "signed": "planes", "planes": 6}, "signed = true", 29),
    "mixed precision": (MLP, {"layers": {0: {"bits": [6, 4], "planes": 6}}}, "widths = @", 24),
    "binary16 planes": (MLP, {"format": "binary16", "planes": 1}, "{plane = 10}", 68),
    "binary16 whole": (MLP, {"format": "binary16", "planes": 11}, "planes = 11", 68),
    "minifloat": (MLP, {"format": "e4m3", "entry": "f32"}, 'format = "e4m3"', 29),
    "minifloat, integers": (MLP, {"format": "e3m4", "entry": "i16"}, ": i16 = linear", 32),
    "binary16, integers": (MLP, {"format": "binary16", "entry": "i32"}, ": i32 = linear", 71),
    "f16 entries": (MLP, {"bits": 8, "entry": "f16"}, ": f16 = linear", 41),
    "symmetric": (MLP, {"layers": {0: {"symmetric": True, "chunk": 2}}}, "symmetric = true", 45),
    "random rounding": (MLP, {"bits": 6, "rounding": "random", "seed": 5}, "seed = 5", 29),
    "dither": (MLP, {"bits": 6, "rounding": "dither"}, 'sequence = "dither"', 27),
    "sliding window": (CONV, {"conv": "sliding"}, " = window ", 46),
    "overlap-add": (CONV, {"conv": "overlap"}, " = overlap_add ", 46),
    "square blocks": (
        CONV,
        {"block": 2, "chunk": 4, "order": "alternating"},
        "kernel = [4, 4]",
        46,
    ),
    "strided blocks": (STRIDED, {"block": 3}, " = overlap_add ", 47),
    "sigmoid": (chain((12,), ("Sigmoid",)), {}, 'of = "sigmoid"', 71),
    "binary16 tanh": (chain((12,), ("Tanh",)), {"format": "binary16"}, "f16[65536]", 72),
    "chain": (chain((12,), ("Tanh",), ("Exp",), ("Sqrt",)), {}, "// tanh, exp, sqrt", 75),
}


@pytest.mark.parametrize("name", CASES)
def test_construction(name):
    model, options, text, least = CASES[name]
    x = IMAGES if model in (CONV, STRIDED) else X
    module = tablenet_ir.compile(model, x, **options)
    assert text in str(module)
    assert fidelity(on_interpreter_and_tvm(module, x), Reference(model)([x])[0]) > least


def test_fewer_bits_for_some_elements_make_smaller_tables():
    module = tablenet_ir.compile(MLP, X, layers={0: {"bits": "5x2/3x10", "planes": 5, "chunk": 2}})
    assert module.scope.tables[module.tables[0].name].rows == 2**10 + 5 * 2**6


def test_the_sign_bit_is_dropped_after_a_relu():
    module = tablenet_ir.compile(MLP, format="binary16")
    assert [op.signed for op in module.ops if isinstance(op, ops.Encode)] == [True, False]


def test_a_chain_of_functions_is_one_table():
    module = tablenet_ir.compile(CASES["chain"][0], X)
    assert (figures(module).tables, figures(module).lookups) == (1, 12)


@pytest.mark.parametrize(
    ("operator", "classes", "least"),
    [
        ("Softmax", 2, 66),
        ("Softmax", 10, 64),
        ("Softmax", 1000, 48),
        ("LogSoftmax", 2, 70),
        ("LogSoftmax", 10, 76),
        ("LogSoftmax", 1000, 77),
    ],
)
def test_softmax_keeps_the_winner(operator, classes, least):
    x = normal(200, classes) * np.logspace(-2.5, 0.7, 200, dtype=np.float32)[:, None]
    model = chain((classes,), (operator,))
    module = tablenet_ir.compile(model, x)
    y, codes = interpret(module, x), next(op for op in module.ops if isinstance(op, ops.Quantize))
    assert fidelity(y, Reference(model)([x])[0]) > least
    scale, zero = module.scope.array(codes.scale).astype(np.float32), module.scope.array(codes.zero)
    logits = (np.rint(x * scale) + zero - zero) / scale
    np.testing.assert_array_equal(y.argmax(axis=1), logits.argmax(axis=1))


def test_logits_leave_the_softmax_out():
    model = chain((12,), ("MatMul", normal(12, 4)), ("Softmax",))
    assert (
        fidelity(interpret(tablenet_ir.compile(model, X, logits=True), X), X @ normal(12, 4)) > 51
    )


def test_one_edit_changes_a_layers_chunk():
    x = fashion("calibration")[0]
    module = tablenet_ir.compile(TINY, x, bits=4, chunk=2, planes=1)
    edited = tablenet_ir.parse(str(module).replace("chunk = 2", "chunk = 9", 1))
    assert figures(edited).lookups < figures(module).lookups
    np.testing.assert_array_equal(interpret(edited, x), interpret(module, x))


def test_the_steps_of_a_recurrence_share_a_table():
    step = [("MatMul", normal(12, 12) / 3), ("Tanh",)]
    module = tablenet_ir.compile(chain((12,), ("Tanh",), *step * 4), X)
    assert len({op.table for op in module.ops if isinstance(op, ops.Gather)}) == 1
