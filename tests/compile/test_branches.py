"""What a Where does not choose may be NaN or huge, and changes nothing."""

import numpy as np
import pytest
from frontend.graphs import Sketch

import tablenet_ir
from tablenet_ir.frontend.reference import Reference
from tablenet_ir.search.metrics import fidelity

EVEN = np.arange(6) % 2 == 0

# Each is a function of two tensors. The even columns of the first are positive.
BRANCHES = {
    "log of itself": lambda s, a, b: s.Where(s.Greater(a, 0.1), s.Log(a), a),
    "log or another": lambda s, a, b: s.Where(s.Greater(a, 0.1), s.Log(a), b),
    "root in the second": lambda s, a, b: s.Where(s.Less(a, b), b, s.Sqrt(s.Sub(a, b))),
    "safe division": lambda s, a, b: s.Where(s.Greater(s.Abs(b), 0.5), s.Div(a, b), 0.0),
    "huge exponential": lambda s, a, b: s.Where(s.Less(a, 0.2), s.Exp(s.Mul(a, 10.0)), b),
    "constant condition": lambda s, a, b: s.Where(EVEN, s.Log(a), b),
    "before a layer": lambda s, a, b: s.MatMul(s.Where(EVEN, s.Sqrt(a), 0.0), s.weights(6, 4)),
    "two conditions": lambda s, a, b: s.Where(
        s.And(s.Greater(a, -0.9), s.Less(a, 0.9)), s.Atanh(a), s.Where(s.Less(b, 0.0), 1.0, -2.0)
    ),
    "log of a power": lambda s, a, b: s.Where(
        EVEN, s.Log(s.Add(s.Add(s.Pow(a, 2.0), s.Pow(b, 2.0)), 1e-6)), 0.0
    ),
    "broadcast operand": lambda s, a, b: s.Where(
        s.Greater(s.Sub(a, s.ReduceMean(b, [1])), 0.2), s.Log(s.Sub(a, s.ReduceMean(b, [1]))), b
    ),
    "never chosen": lambda s, a, b: s.Where(s.Greater(b, 99.0), s.Log(a), b),
    "moved": lambda s, a, b: s.Where(
        s.Reshape(s.Greater(a, 0.1), [-1, 2, 3]),
        s.Reshape(s.Log(a), [-1, 2, 3]),
        s.Reshape(b, [-1, 2, 3]),
    ),
}


@pytest.mark.parametrize("name", BRANCHES)
@pytest.mark.parametrize("calibrated", [True, False])
def test_the_unchosen_branch_does_no_harm(name, calibrated):
    s = Sketch()
    model = s.model(BRANCHES[name](s, s.input("n", 6), s.input("n", 6)))
    a, b = np.random.default_rng(0).normal(size=(2, 256, 6)).astype(np.float32)
    xs = [np.where(EVEN, np.abs(a) + np.float32(0.05), a), b]
    module = tablenet_ir.compile(model, [x[::2] for x in xs] if calibrated else None)
    found = tablenet_ir.build(module, "interp")([x[1::2] for x in xs])
    assert fidelity(found, Reference(model)([x[1::2] for x in xs])[0]) > 39
