"""The pass in a pipeline, from a Relax module to results on the stock virtual machine."""

import re

import numpy as np
import onnx
import pytest
import tvm
from relax.modules import data, decibels, module, run, weights
from tvm import relax
from tvm.relax import op
from tvm.relax.frontend import nn
from tvm.relax.frontend.onnx import from_onnx

import tablenet_ir
from support import ROOT
from tablenet_ir import TableNetError
from tablenet_ir.relax import LowerToTables
from tablenet_ir.relax.regions import Survey


def interrupted(emit, x):
    """Two stacks of layers around a running product, which has no table form."""
    x = op.nn.relu(op.add(op.matmul(x, weights(8, 6)), weights(6)))
    x = op.cumprod(op.sigmoid(x), axis=1)
    return op.matmul(op.tanh(op.matmul(x, weights(6, 5))), weights(5, 3))


def lowered(mod, *arguments, **options):
    plugin = LowerToTables(*arguments, **options)
    pipeline = tvm.transform.Sequential([plugin, relax.transform.DeadCodeElimination()])
    return pipeline(mod), plugin.report


@pytest.mark.parametrize(("batch", "dataflow"), [("n", True), (4, False)])
def test_unsupported_operator_in_the_middle(batch, dataflow):
    mod = module(interrupted, (batch, 8), dataflow=dataflow)
    before = mod.script()
    result, report = lowered(mod, data(202, 8))
    assert [(region.name, region.operators) for region in report.taken] == [
        ("main_lut0", ("matmul", "add", "nn.relu", "sigmoid")),
        ("main_lut1", ("matmul", "tanh", "matmul")),
    ]
    assert re.search(r"^left \w+ = cumprod: the operator is not supported$", str(report), re.M)
    assert len(report.left) == 1
    assert "R.matmul" not in result.script()
    assert mod.script() == before
    x = data(4, 8, seed=1)
    assert decibels(*run(result, x), *run(mod, x)) > 45


def test_module_from_the_onnx_importer_gives_the_bits_of_the_compiled_file():
    path = ROOT / "examples/fashion/fashion_tiny.onnx"
    with np.load(path.with_name("calibration.npz")) as arrays:
        x = arrays["image"][:64]
    result, report = lowered(from_onnx(onnx.load(path)), x, bits=4, target="host")
    assert (len(report.taken), report.left) == (1, [])
    direct = tablenet_ir.build(tablenet_ir.compile(path, x, bits=4), backend="interp")
    np.testing.assert_array_equal(*run(result, x), direct(x))


class Perceptron(nn.Module):
    def __init__(self):
        self.first, self.second = nn.Linear(8, 6), nn.Linear(6, 3)

    def forward(self, x):
        return self.second(nn.op.silu(self.first(x)))


def test_module_from_the_nn_frontend_needs_its_weights_bound():
    mod, named = Perceptron().export_tvm({"forward": {"x": nn.spec.Tensor(("n", 8), "float32")}})
    _, report = lowered(mod, data(64, 8))
    assert not report.taken
    assert {left.operator for left in report.left if "BindParams" in left.reason} >= {"matmul"}
    values = {name: data(*tensor.shape) for name, tensor in named}
    bound = relax.transform.BindParams("forward", values)(mod)
    result, report = lowered(bound, {"x": data(200, 8)})
    assert [region.name for region in report.taken] == ["forward_lut0"]
    x = data(7, 8, seed=1)
    assert decibels(*run(result, x, function="forward"), *run(bound, x, function="forward")) > 41


def test_region_with_several_inputs_outputs_and_types():
    def body(emit, a, b):
        hidden = emit(op.add(op.matmul(a, weights(8, 6)), b))
        winner = emit(op.argmax(op.matmul(op.nn.relu(hidden), weights(6, 3)), 1))
        return relax.Tuple([op.add(op.cumprod(hidden, axis=1), hidden), winner])

    mod = module(body, ("n", 8), ("n", 6))
    xs = data(100, 8), data(100, 6)
    result, report = lowered(mod, xs)
    assert [left.reason for left in report.left] == [
        "the operator is not supported",
        "its region has no layer with constant weights",
    ]
    (values, classes), (wanted_values, wanted_classes) = run(result, *xs), run(mod, *xs)
    assert decibels(values, wanted_values) > 42
    assert classes.dtype == np.int64
    assert np.mean(classes == wanted_classes) >= 0.98


def test_fixed_shape_without_a_batch_axis_and_without_calibration():
    mod = module(lambda emit, x: op.matmul(weights(3, 5), x), (5, 4))
    result, report = lowered(mod)
    assert report.taken[0].module.inputs[0].stacked
    assert decibels(*run(result, data(5, 4)), *run(mod, data(5, 4))) > 68


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: op.nn.softmax(x, axis=0), "it mixes the samples of a batch"),
        (lambda x: op.mean(x, axis=0), "its tensors do not share one batch size"),
        (
            lambda x: op.reshape(x, [x.ty.shape[0] * 2, 4]),
            "a size other than the batch is symbolic",
        ),
        (lambda x: op.permute_dims(x), "a size other than the batch is symbolic"),
        (lambda x: op.power(x, x), "one of its operands must be a constant"),
        (lambda x: op.split(x, 2, axis=1), "its tuple is used as a whole"),
    ],
)
def test_reason_for_leaving_a_supported_operator(function, reason):
    mod = module(lambda emit, x: function(emit(op.matmul(x, weights(8, 8)))), ("n", 8))
    survey = Survey(mod["main"])
    assert [step.reason for step in survey.blocks[0]] == ["", reason]
    assert len(survey.regions) == 1


@pytest.fixture(scope="module")
def dumped(tmp_path_factory):
    mod = module(interrupted, ("n", 8))
    folder = tmp_path_factory.mktemp("regions")
    result, report = lowered(mod, data(64, 8))
    report.save(folder)
    return mod, folder, run(result, data(5, 8))[0]


def test_edited_program_is_fed_back(dumped, tmp_path):
    mod, folder, before = dumped
    for path in folder.iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    text = str(tablenet_ir.load(folder / "main_lut1.lut"))
    last = re.search(r"(%\S+) = dequantize (%\S+)", text)
    negated = f"%twice = shl {last[2]}, 1\n%minus = sub {last[2]}, %twice\n"
    edited = text.replace(last[0], f"{negated}{last[1]} = dequantize %minus")
    (tmp_path / "main_lut1.lut").write_text(edited)
    result, report = lowered(mod, programs=tmp_path)
    assert [region.loaded for region in report.taken] == [True, True]
    np.testing.assert_array_equal(*run(result, data(5, 8)), -before)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("main_lut0", r"takes samples of \[\[6\]\].*\[\[8\]\]"),
        ("main_lut7", "named after no region"),
    ],
)
def test_program_that_does_not_fit(dumped, tmp_path, name, message):
    mod, folder, _ = dumped
    tablenet_ir.load(folder / "main_lut1.lut").save(tmp_path / f"{name}.lut")
    with pytest.raises(TableNetError, match=message):
        lowered(mod, programs=tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"calibration": data(9, 7)}, r"for x0 has shape \[9, 7\], but it takes \[n, 8\]"),
        ({"calibration": {"image": data(9, 8)}}, "one array for each of x0"),
        ({"calibration": data(9, 8) * np.nan}, "region main_lut0: .*NaN"),
        ({"function": "forward"}, "no Relax function 'forward'"),
        ({"bit": 4}, "did you mean bits"),
        ({"programs": "no/such/folder"}, "not a folder"),
    ],
)
def test_bad_request(options, message):
    with pytest.raises(TableNetError, match=message):
        lowered(module(interrupted, ("n", 8)), **options)
