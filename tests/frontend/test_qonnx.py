"""QONNX's quantizers: against worked examples, and as integer programs against ONNX Runtime."""

import numpy as np
import onnx
import pytest
from frontend.graphs import Sketch, assert_close, kinds, on_chip

import tablenet_ir
from support.command import tablenet
from tablenet_ir.frontend.onnx_import import import_onnx
from tablenet_ir.frontend.qonnx_nodes import DOMAINS
from tablenet_ir.frontend.reference import Reference
from tablenet_ir.support.errors import TableNetError

Q = {"domain": DOMAINS[0]}
NUMBERS = [5.5, 2.5, 1.6, 1.1, 1.0, 0.0, -1.0, -1.1, -1.6, -2.5, -5.5, 99, -99]
ROUNDED = {
    "ROUND": [6, 2, 2, 1, 1, 0, -1, -1, -2, -2, -6, 7, -8],
    "ceil": [6, 3, 2, 2, 1, 0, -1, -1, -1, -2, -5, 7, -8],
    "FLOOR": [5, 2, 1, 1, 1, 0, -1, -2, -2, -3, -6, 7, -8],
    "UP": [6, 3, 2, 2, 1, 0, -1, -2, -2, -3, -6, 7, -8],
    "DOWN": [5, 2, 1, 1, 1, 0, -1, -1, -1, -2, -5, 7, -8],
    "HALF_UP": [6, 3, 2, 1, 1, 0, -1, -1, -2, -3, -6, 7, -8],
    "HALF_DOWN": [5, 2, 2, 1, 1, 0, -1, -1, -2, -2, -5, 7, -8],
}


@pytest.fixture
def s():
    return Sketch()


def everywhere(s, quantizer, x, wanted):
    """A quantizer gives `wanted` on a constant, in the graph, on a chip and on ONNX Runtime."""
    x, wanted = np.float32([x]), np.float32([wanted])
    model = s.model(quantizer(s.input(*x.shape)), quantizer(x))
    module = tablenet_ir.compile(model, target="rv32i")
    program = tablenet_ir.build(module, "interp")(x).values()
    for y in (*import_onnx(model).evaluate([x]), *Reference(model)([x]), *program):
        np.testing.assert_allclose(y, wanted, atol=1e-5)


@pytest.mark.parametrize("mode", ROUNDED)
def test_rounding_modes(s, mode):
    def quantizer(x):
        return s.Quant(x, 0.25, 0.0, 4.0, rounding_mode=mode, **Q)

    everywhere(s, quantizer, np.divide(NUMBERS, 4), np.divide(ROUNDED[mode], 4))


@pytest.mark.parametrize(
    ("domain", "name"), list(zip(DOMAINS, ["IntQuant", "Quant", "Quant"], strict=True))
)
def test_names_in_an_opset_without_round(domain, name):
    s = Sketch(opset=9)
    everywhere(
        s, lambda x: getattr(s, name)(x, 1.0, 0.0, 4, domain=domain), NUMBERS, ROUNDED["ROUND"]
    )


@pytest.mark.parametrize(
    ("bits", "signed", "narrow", "zero", "wanted"),
    [
        (3, 1, 1, 0.0, [-3, 0, 0, 2, 3]),
        (3, 0, 0, 0.0, [0, 0, 0, 2, 7]),
        (3, 0, 1, 3.0, [-3, -1, 1, 1, 3]),  # the zero point is added before a tie is settled
        (3, 1, 0, 0.25, [-4.25, -0.25, 0.75, 1.75, 2.75]),
        (1, 0, 0, 0.0, [0, 0, 0, 1, 1]),
        (1, 1, 1, 0.0, [-1, -1, 1, 1, 1]),
        (20, 1, 0, 0.0, [-50, 0, 0, 2, 50]),
    ],
)
def test_ranges_and_zero_points(s, bits, signed, narrow, zero, wanted):
    def quantizer(x):
        return s.Quant(x, 1.0, zero, float(bits), signed=signed, narrow=narrow, **Q)

    everywhere(s, quantizer, [-50, -0.5, 0.5, 1.5, 50], wanted)


def test_a_scale_and_zero_point_for_each_channel(s):
    def quantizer(x):
        return s.Quant(x, [[[1.0], [0.3]]], [[[0.0], [2.0]]], 2.0, signed=0, **Q)

    everywhere(s, quantizer, [[-1, 0.8, 9], [-1, -0.2, 9]], [[0, 1, 3], [-0.6, -0.3, 0.3]])


def test_bipolar_counts_zero_as_positive(s):
    everywhere(s, lambda x: s.BipolarQuant(x, 0.3, **Q), [-4, -1e-3, 0, 7], [-0.3, -0.3, 0.3, 0.3])


@pytest.mark.parametrize(
    ("parameters", "attributes", "wanted"),
    [
        ((0.0, 6.0, 4.0), {}, [-1, 0, 0.5, 0.5, 3.5]),
        ((2.0, 6.0, 4.0), {"rounding_mode": "ROUND"}, [-1.5, -0.5, 0, 0, 3]),
        ((0.0, 6.0, 2.0, 3.0), {}, [-4, 0, 2, 2, 6]),
        ((2.0, 6.0, 2.0, 3.0), {"signed": 0, "rounding_mode": "CEIL"}, [-1, 1, 3, 3, 13]),
    ],
)
def test_both_versions_of_trunc(s, parameters, attributes, wanted):
    def quantizer(x):
        return s.Trunc(x, 0.5, *parameters, **attributes, **Q)

    everywhere(s, quantizer, [-2.5, 0.5, 1.9, 3, 15], wanted)


def network(s, kind):
    """Padded convolutions, a pool and a dense layer, with a quantizer before each."""
    step = 0.25 if kind == "fixed point" else 0.23

    def weights(*shape):
        w = s.weights(*shape)
        if kind == "bipolar":
            return s.BipolarQuant(w, 0.25, **Q)
        scale = np.abs(w).reshape(len(w), -1).max(axis=1).reshape(-1, *[1] * (w.ndim - 1)) / 3
        return s.Quant(w, 0.125 if kind == "fixed point" else scale, 0.0, 3.0, narrow=1, **Q)

    def activation(x):
        if kind != "fixed point":
            x = s.BatchNormalization(x, *(s.weights(4) for _ in "gbm"), np.ones(4, np.float32))
        if kind == "bipolar":
            return s.BipolarQuant(x, 1.0, **Q)
        scale = s.rng.uniform(0.1, 0.3, (4, 1, 1)).astype(np.float32)
        return s.Quant(s.Relu(x), scale if kind == "per channel" else step, 0.0, 3.0, signed=0, **Q)

    x = s.Quant(s.input("n", 2, 4, 4), step / 8, 0.0, 8.0, **Q)
    for channels in (2, 4):
        x = activation(s.Conv(x, weights(4, channels, 3, 3), pads=[1] * 4))
    x = s.Flatten(s.MaxPool(x, kernel_shape=[2, 2], strides=[2, 2]))
    return s.model(s.Gemm(x, weights(3, 16), transB=1))


def images(s, count=64):
    return [s.rng.standard_normal((count, 2, 4, 4)).astype(np.float32)]


@pytest.mark.parametrize("kind", ["usual", "fixed point", "bipolar", "per channel"])
def test_a_network_keeps_every_code_without_samples(s, kind):
    model, xs = network(s, kind), images(s)
    module = tablenet_ir.compile(model, target="rv32i")
    assert_close([tablenet_ir.build(module, "interp")(xs)], Reference(model)(xs))


def test_few_bit_weights_are_the_entries_and_a_search_keeps_them(s):
    model, xs = network(s, "usual"), images(s)
    module = tablenet_ir.compile(model, images(s, 16), target="rv32i", budget="3KiB")
    tables = [module.scope.sum_table(name) for name in ("@conv2", "@fc1")]
    for table in tables:
        weights = table.scaled_weights()
        assert table.entry.bits <= 8 and set(weights.flat) <= set(range(-3, 4))
    assert_close([tablenet_ir.build(module, "interp")(xs)], Reference(model)(xs))


def test_a_layer_on_a_sum_of_codes_gets_more_bits_than_they_have(s):
    x = s.input("n", 8)
    parts = [s.Quant(s.MatMul(x, s.weights(8, 8)), step, 0.0, 2.0, **Q) for step in (0.3, 0.7)]
    model = s.model(s.MatMul(s.Add(*parts), s.weights(8, 3)))
    xs = [s.rng.standard_normal((32, 8)).astype(np.float32)]
    assert_close(*on_chip(model, xs), tolerance=1e-3)


def test_trunc_after_an_average_as_brevitas_writes_it(s):
    x = s.Quant(s.input("n", 2, 4, 4), 0.3, 0.0, 4.0, signed=0, **Q)
    sums = s.Mul(s.AveragePool(x, kernel_shape=[2, 2], strides=[2, 2]), 4.0)
    assert_close(*on_chip(s.model(s.Trunc(sums, 0.3, 0.0, 6.0, 4.0, **Q)), images(s)))


def test_padding_does_not_pass_a_quantizer_that_changes_zero(s):
    x = s.BipolarQuant(s.Pad(s.input("n", 2, 4, 4), [0, 0, 1, 1, 0, 0, 1, 1]), 1.0, **Q)
    model = s.model(s.Conv(x, s.weights(2, 2, 3, 3)))
    assert "Pad" in kinds(import_onnx(model))
    assert_close(*on_chip(model, images(s, 8)))


def test_the_check_says_what_ran(s, tmp_path):
    onnx.save(network(s, "usual"), tmp_path / "m.onnx")
    np.save(tmp_path / "x.npy", images(s, 16)[0])
    result = tablenet(
        "compile", tmp_path / "m.onnx", "--calib", tmp_path / "x.npy", "-o", tmp_path / "m.lut"
    )
    assert "quantizers written out in standard operators" in " ".join(
        (result.out + result.err).split()
    )


@pytest.mark.parametrize(
    ("parameters", "attributes", "message"),
    [
        ((1.0, 0.0, 4.0), {"rounding_mode": "STOCHASTIC"}, "rounding_mode is 'STOCHASTIC'"),
        ((0.0, 0.0, 4.0), {}, "scale is not a positive number"),
        ((1.0, 0.0, 2.5), {}, "not a whole number"),
        ((1.0, 0.0, [2.0, 3.0]), {}, "width differs"),
        ((1.0, 0.0, 32.0), {}, "more than 22 bits"),
        (("x0", 0.0, 4.0), {}, "must be a constant"),
    ],
)
def test_refusals(s, parameters, attributes, message):
    with pytest.raises(TableNetError, match=message):
        import_onnx(s.model(s.Quant(s.input("n", 2), *parameters, **attributes, **Q)))
