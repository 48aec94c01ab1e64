"""Types and attributes mean what they mean in TVM, or the operator stays with TVM."""

import numpy as np
import pytest
from relax.modules import data, decibels, module, run, weights
from tvm import relax
from tvm.relax import op

from tablenet_ir.relax import LowerToTables, operators

RNG = np.random.default_rng(0)
CODES = RNG.integers(-100, 100, (64, 2, 4, 4)).astype(np.int8)


def codes(*shape):
    return relax.const(np.random.default_rng(shape).integers(-9, 9, shape).astype(np.int8))


def lowered(body, x):
    """The results with tables and without, and the pass's report."""
    mod = module(lambda emit, x: body(x), ("n", *x.shape[1:]), dtype=x.dtype.name)
    tables = LowerToTables(x)
    (found,), (wanted,) = run(tables(mod), x), run(mod, x)
    return found, wanted, tables.report


@pytest.mark.parametrize(
    "layer",
    [
        lambda x: op.matmul(x, codes(4, 3), out_dtype="float32"),
        lambda x: op.nn.conv2d(x, codes(3, 2, 2, 2), out_dtype="float32"),
    ],
)
def test_integer_layer_with_a_float_result(layer):
    found, wanted, report = lowered(lambda x: op.divide(layer(x), relax.const(5000.0)), CODES)
    assert not report.left and decibels(found, wanted) > 45


def test_sums_of_codes_stay_exact():
    found, wanted, _ = lowered(lambda x: op.matmul(x, codes(4, 3), out_dtype="int32"), CODES)
    np.testing.assert_array_equal(found, wanted, strict=True)


def test_zero_point_that_the_codes_cannot_hold():
    def body(x):
        coding = relax.const(0.02), relax.const(160, "int32")
        rounded = op.quantize(op.subtract(x, relax.const(3.2)), *coding, out_dtype="int8")
        return op.matmul(op.dequantize(rounded, *coding), weights(6, 3))

    found, wanted, report = lowered(body, data(64, 6))
    assert not report.left and decibels(found, wanted) > 60


def test_integer_average_stays_with_tvm():
    def body(x):
        return op.matmul(op.astype(op.nn.avg_pool2d(x, 2, 2), "float32"), weights(2, 3))

    found, wanted, report = lowered(body, CODES.astype(np.int32) // 20)
    assert [(left.operator, left.reason) for left in report.left] == [
        ("nn.avg_pool2d", "it is not supported on integers")
    ]
    assert decibels(found, wanted) > 45


def test_attribute_that_no_converter_reads_stays_with_tvm(monkeypatch):
    def careless(writer, call):
        return writer.node("LeakyRelu", call.args[0])

    monkeypatch.setitem(operators.CONVERTERS, "nn.leakyrelu", careless)
    found, wanted, report = lowered(
        lambda x: op.nn.leakyrelu(op.matmul(x, weights(6, 3)), 0.5), data(64, 6)
    )
    assert [left.reason for left in report.left] == ["its attribute 'alpha' is not supported"]
    assert decibels(found, wanted) > 40
