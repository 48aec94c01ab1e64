"""Each Relax operator means the same in the float graph as in TVM's own build."""

import numpy as np
import pytest
from relax.modules import data, module, run, weights
from tvm import relax
from tvm.relax import op

from tablenet_ir.relax.operators import CONVERTERS
from tablenet_ir.relax.regions import Region, Survey


def small(x):
    return op.multiply(op.tanh(x), relax.const(0.9))


def positive(x):
    return op.add(op.abs(x), relax.const(1.1))


def elementwise(emit, x):
    anywhere = "asinh atan ceil cos cosh erf exp floor negative sigmoid sign sin sinh square"
    for name in anywhere.split():
        yield getattr(op, name)(x)
    yield from (function(small(x)) for function in (op.acos, op.asin, op.atanh, op.tan))
    yield from (function(positive(x)) for function in (op.acosh, op.log, op.sqrt, op.rsqrt))
    for name in ("gelu", "gelu_tanh", "leakyrelu", "relu", "relu6", "selu", "silu"):
        yield getattr(op.nn, name)(x)
    for function in (op.subtract, op.divide, op.maximum, op.minimum):
        yield function(weights(6), positive(x))
    yield op.power(positive(x), relax.const(1.5))
    yield op.nn.prelu(x, weights(4), axis=1)
    yield op.astype(x, "int32")
    coding = relax.const(0.05), relax.const(-3, "int8")
    yield op.dequantize(op.quantize(x, *coding, out_dtype="int8"), *coding)


def structure(emit, x):
    batch = x.ty.shape[0]
    yield op.reshape(op.permute_dims(x, [0, 2, 3, 1]), [batch, 10, 12])
    yield op.nn.batch_flatten(op.squeeze(op.expand_dims(x, [1, 3]), [1]))
    yield op.broadcast_to(op.mean(x, [2], keepdims=True), [batch, 4, 3, 6])
    yield op.concat([x, op.nn.relu(x)], axis=2)
    parts = emit(op.split(x, [1, 4], axis=-1))
    yield from (parts[2], parts[0])
    yield op.strided_slice(x, [2, 3], [1, 5], [4, 0], [2, -2])
    yield op.take(x, relax.const([3, 0], "int64"), axis=1)
    for mode in ("constant", "reflect", "replicate", "circular"):
        yield op.nn.pad(x, [0, 0, 0, 0, 1, 2, 0, 1], mode, 0.5)
    yield from (function(x, [1, 3]) for function in (op.sum, op.max, op.min, op.variance))
    yield from (function(x, 2) for function in (op.argmax, op.argmin))
    yield from (function(x, 1) for function in (op.nn.softmax, op.nn.log_softmax))
    yield op.nn.layer_norm(x, weights(5, 6), weights(5, 6), [2, 3])
    statistics = weights(5), weights(5), weights(5), positive(weights(5))
    yield emit(op.nn.batch_norm(x, *statistics, axis=2, training=False))[0]
    yield emit(op.nn.dropout(x, 0.0))[0]


def layers(emit, x):
    line, volume = op.sum(x, [2]), op.expand_dims(x, [1])
    yield op.matmul(x, weights(6, 3))
    yield op.nn.conv1d(line, weights(6, 2, 2), padding=(2, 0), dilation=2, groups=2)
    yield op.nn.conv2d(x, weights(3, 4, 3, 2), strides=(2, 1), padding=(1, 0, 2, 1))
    yield op.nn.conv2d(x, weights(2, 3, 6, 5), data_layout="NHWC", kernel_layout="HWIO")
    yield op.nn.conv3d(volume, weights(2, 1, 2, 2, 3), padding=1)
    yield op.nn.conv1d_transpose(line, weights(4, 2, 3), strides=2)
    yield op.nn.conv2d_transpose(x, weights(4, 2, 3, 3), (2, 2), (1, 1), output_padding=(1, 0))
    yield op.nn.conv3d_transpose(volume, weights(1, 2, 2, 2, 2))
    for rank, tensor in enumerate((line, x, volume), 1):
        window = {"pool_size": (3,) * rank, "strides": (2,) * rank, "padding": (1,) * rank}
        yield getattr(op.nn, f"max_pool{rank}d")(tensor, **window)
        yield getattr(op.nn, f"avg_pool{rank}d")(tensor, **window)
        yield getattr(op.nn, f"adaptive_avg_pool{rank}d")(tensor, (2, 1, 3)[-rank:])
    for counted in (False, True):
        yield op.nn.avg_pool2d(x, 3, 2, 1, ceil_mode=True, count_include_pad=counted)
    yield op.nn.max_pool2d(x, 2, 2, ceil_mode=True, layout="NHWC")


def together(family):
    mod = module(lambda emit, x: relax.Tuple([*map(emit, family(emit, x))]), ("n", 4, 5, 6))
    survey = Survey(mod["main"])
    steps = [step for step in survey.blocks[0] if step.operator in CONVERTERS]
    varying = [step for step in steps if step.results[0] not in survey.constants]
    outputs = list(survey.blocks[0][-1].value.fields)
    return mod, Region.of(varying, outputs, survey.constants)


@pytest.mark.parametrize("family", [elementwise, structure, layers])
def test_operators_match_tvm(family):
    mod, region = together(family)
    x = data(3, 4, 5, 6)
    found = region.graph.evaluate([x])
    wanted = run(relax.transform.DecomposeOpsForInference()(mod), x)
    operators = {y: step.operator for step in region.steps for y in step.results}
    for variable, y, z in zip(region.outputs, found, wanted, strict=True):
        np.testing.assert_allclose(y, z, 1e-4, 1e-4, err_msg=operators[variable])


def test_every_operator_is_compared():
    families = (elementwise, structure, layers)
    compared = {name for family in families for name in together(family)[1].operators}
    assert set(CONVERTERS) - compared == {"flatten"}  # it joins the samples; reshape's function
