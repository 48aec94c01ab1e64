"""Models whose values span many decades, calibrated on even samples and scored on odd ones."""

import numpy as np
import pytest
from lowering import wide_models as models

import tablenet_ir
from support import require_tools
from support.models import TINY, fashion, interpret
from tablenet_ir.backends.interp import Interpreter
from tablenet_ir.frontend.reference import Reference
from tablenet_ir.ir import ops
from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.ports import Input, Output
from tablenet_ir.ir.types import Scalar
from tablenet_ir.lowering.emitter import Emitter
from tablenet_ir.lowering.requantize import requantize
from tablenet_ir.lowering.values import Value
from tablenet_ir.quantize.grids import Grid
from tablenet_ir.search.metrics import fidelity

# The fidelity in dB that each model measures on the host and on RV32.
MEASURED = {
    models.rms_norm: (69.9, 54.2),
    models.layer_norm_of_steady_samples: (60.3, 40.2),
    models.layer_norm_of_long_vectors: (57.6, 52.5),
    models.layer_norm_of_bytes: (71.4, 54.9),
    models.layer_norm_after_layers: (54.3, 48.0),
    models.instance_norm_after_convolution: (54.5, 48.3),
    models.local_response_norm: (71.4, 53.7),
    models.unit_length_with_silence: (69.8, 54.1),
    models.log_mel: (46.3, 39.9),
    models.product_of_large_and_small: (68.6, 53.8),
    models.quotient: (77.3, 41.1),
    models.softmax_written_out: (62.2, 44.2),
    models.log_of_probabilities: (56.2, 54.5),
    models.log_of_counts: (88.3, 71.5),
    models.heavy_tailed_features: (48.5, 47.8),
    models.narrow_channel_of_a_convolution: (46.7, 46.7),
    models.narrow_feature_of_a_function: (53.7, 42.3),
    models.tiny_inputs: (50.5, 45.3),
    models.left_padded_gru: (46.2, 33.6),
}
SLACK_DB = 2
RV32_TABLE_BYTES = 128 * 2**10


def compiled(write, **options):
    """The program, and its fidelity against ONNX Runtime."""
    model, x = models.build(write)
    module = tablenet_ir.compile(model, x[::2], **options)
    y = interpret(module, x[1::2])
    return module, fidelity(y, Reference(model)([x[1::2]])[0].reshape(y.shape))


def has_logarithms(module):
    return any(isinstance(op, ops.Encode) for op in module.ops)


pytestmark = pytest.mark.filterwarnings("ignore:the data for")


@pytest.mark.parametrize("write", MEASURED)
def test_quiet_values_survive_on_the_host(write):
    assert compiled(write)[1] >= MEASURED[write][0] - SLACK_DB


@pytest.mark.parametrize("write", MEASURED)
def test_quiet_values_survive_in_small_integer_tables_on_rv32(write):
    module, db = compiled(write, target="rv32i")
    assert db >= MEASURED[write][1] - SLACK_DB
    assert figures(module).table_bytes <= RV32_TABLE_BYTES
    assert not any(table.entry.is_float for table in module.scope.tables.values())


@pytest.mark.parametrize(
    ("write", "backend"),
    [
        (models.log_mel, "c"),
        (models.local_response_norm, "c"),
        (models.product_of_large_and_small, "tvm"),
    ],
)
def test_backends_give_the_same_bits_even_far_outside_the_range(write, backend):
    if backend == "c":
        require_tools("cc")
    module, x = compiled(write, target="rv32i")[0], models.build(write)[1][:8]
    x = np.concatenate([x, 0 * x, 1e20 * x, -1e-20 * x])
    np.testing.assert_array_equal(tablenet_ir.build(module, backend)(x), interpret(module, x))


def test_logarithms_are_used_only_where_a_grid_is_worse():
    assert has_logarithms(compiled(models.rms_norm)[0])
    assert not has_logarithms(compiled(models.layer_norm_of_steady_samples)[0])
    assert not has_logarithms(tablenet_ir.compile(TINY, fashion("calibration")[0]))


def test_silence_stays_silent():
    module = compiled(models.unit_length_with_silence)[0]
    assert not interpret(module, np.zeros((1, 20), np.float32)).any()


def test_sixteen_bits_make_function_tables_finer():
    def sigmoid(net):
        return net.Sigmoid("x"), net.rng.uniform(-6, 6, (models.SAMPLES, 16))

    assert compiled(sigmoid, bits=16)[1] >= compiled(sigmoid)[1] + 12


@pytest.mark.parametrize("offset", [0.0, 700.0])
def test_scales_that_differ_by_position_reach_a_grid_without_overflow(offset):
    """One position has to shift far to the left, and the other far to the right."""
    emit = Emitter()
    emit.builder.add(Input("%x", Scalar("i", 28), (2, 1)))
    scales = np.array([[2.0**6], [2.0**-16]])
    codes = requantize(
        emit, Value("%x", scales, np.asarray(offset)), Grid(np.ones(()), -2048, 2047)
    )
    module = emit.builder.finish([Output(codes.name, Scalar("i", 32), (2, 1))])
    x = np.array([0, 1, -5, 20, -40, 70_000, -(2**27), 2**27 - 1], np.int32)
    x = np.repeat(x[:, None, None], 2, axis=1)
    expected = np.clip(np.floor(x * scales + offset + 0.5), -2048, 2047)
    np.testing.assert_array_equal(Interpreter(module)([x])[0], expected)
