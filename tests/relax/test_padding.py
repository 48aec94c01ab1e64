"""SAME padding from TVM's ONNX importer, which arrives as a call of a TIR function."""

import pytest
from relax.modules import data, decibels, run
from tvm import relax, topi
from tvm.relax.frontend.onnx import from_onnx

from support.models import chain, normal
from tablenet_ir.relax import LowerToTables
from tablenet_ir.relax.padding import with_named_pads


@pytest.mark.parametrize(("mode", "batch"), [("SAME_UPPER", 2), ("SAME_LOWER", None)])
def test_a_model_with_same_padding_is_one_region(mode, batch):
    same = {"auto_pad": mode, "kernel_shape": [2, 3]}
    first, second = ("Conv", normal(3, 2, 2, 3), same), ("Conv", normal(2, 3, 2, 3), same)
    model = chain((2, 5, 5), first, ("Relu",), second)
    mod = from_onnx(model, shape_dict={"x": [batch, 2, 5, 5]} if batch else None)
    plugin, x = LowerToTables(data(64, 2, 5, 5)), data(2, 2, 5, 5, seed=1)
    lowered = plugin(mod)
    assert (len(plugin.report.taken), plugin.report.left) == (1, [])
    assert decibels(run(lowered, x)[0], run(mod, x)[0]) > 35


@pytest.mark.parametrize(
    ("before", "after", "value", "named"),
    [(1, 1, 0.0, True), (1, 1, 1.0, False), (0, 2, 0.0, False)],
)
def test_a_function_is_judged_by_what_it_does_and_not_by_its_name(before, after, value, named):
    builder, x = relax.BlockBuilder(), relax.Var("x", relax.TensorType([1, 4], "float32"))
    with builder.function("main", [x]):
        builder.emit_func_output(builder.emit_te(topi.nn.pad, x, [0, before], [0, after], value))
    mod = builder.get()
    assert ("R.nn.pad" in str(with_named_pads(mod, mod["main"]))) == named
