"""Operators with attributes and neighbours that exporters seldom write, against ONNX Runtime."""

import numpy as np
import pytest
from frontend.graphs import Sketch, checked, kinds

from tablenet_ir.frontend.operators.activations import FUNCTIONS

WITH_PARAMETERS = [name for name, (_, defaults) in FUNCTIONS.items() if defaults]


@pytest.mark.parametrize("operator", WITH_PARAMETERS)
@pytest.mark.parametrize("values", [(-1.5, 0.4), (0.3, -2.0), (-0.7, -0.3), (2.5, 1.5)])
def test_activation_parameters_of_either_sign(operator, values):
    s = Sketch(opset=24 if operator == "Swish" else 20)
    attributes = dict(zip(FUNCTIONS[operator][1], values, strict=False))
    checked(s.model(getattr(s, operator)(s.input("n", 40), **attributes)))


@pytest.mark.parametrize("norm", ["L1", "L2", "MAX"])
@pytest.mark.parametrize(
    ("shape", "between", "is_needed"),
    [
        ((12,), lambda s, x: x, False),
        ((3, 4), lambda s, x: s.Flatten(x), True),
        ((12,), lambda s, x: s.Reshape(x, [-1, 4]), True),
        ((4, 4), lambda s, x: s.Reshape(s.Transpose(x, perm=[0, 2, 1]), [-1, 4]), True),
        ((3, 1), lambda s, x: s.Flatten(x), True),
        ((12,), lambda s, x: s.Sub(x, 2.0), True),
    ],
)
def test_normalizer_after_softmax(norm, shape, between, is_needed):
    s = Sketch()
    rows = between(s, s.Softmax(s.input(1, *shape)))
    graph = checked(s.model(s.Normalizer(rows, norm=norm, domain="ai.onnx.ml")))
    assert ("Reduce" in kinds(graph)) == (is_needed or norm != "L1")


@pytest.mark.parametrize("opset", [7, 11, 13])
@pytest.mark.parametrize("operator", ["Softmax", "LogSoftmax"])
@pytest.mark.parametrize("axis", [{}, {"axis": 1}, {"axis": 2}])
def test_softmax_of_a_tensor_and_of_a_constant(opset, operator, axis):
    s = Sketch(opset=opset)
    parts = (
        getattr(s, operator)(x, **axis) for x in (s.input("n", 2, 3, 4), s.weights(1, 2, 3, 4))
    )
    checked(s.model(s.Add(*parts)))


def test_batch_normalization_of_a_constant_uses_its_statistics():
    s = Sketch(opset=9)
    statistics = [s.weights(3), s.weights(3), s.weights(3), np.abs(s.weights(3))]
    gain = s.BatchNormalization(s.weights(1, 3, 4), *statistics, momentum=0.9)
    checked(s.model(s.Mul(s.input("n", 3, 4), gain)))
