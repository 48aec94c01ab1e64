"""Models through the whole compiler: each is right, or refused with a reason."""

import onnx
import pytest
from frontend import operators_page
from frontend.conformance import cases, outcome
from frontend.generated import random_model
from frontend.graphs import assert_close, samples

import tablenet_ir
from tablenet_ir.frontend.onnx_import import import_onnx
from tablenet_ir.frontend.reference import Reference


@pytest.mark.slow
def test_onnx_cases_are_never_wrong_and_the_manual_counts_them():
    """One test, so that parallel runs work the cases out only once."""
    assert {case.name: outcome(case) for case in cases() if outcome(case).startswith("wrong")} == {}
    assert sum(outcome(case) == "passed" for case in cases()) >= 920
    page = operators_page.PAGE.read_text()
    if f"onnx {onnx.__version__} " in page:  # each release has other cases
        assert page.endswith(operators_page.render()), operators_page.__doc__


def test_manual_lists_every_operator_with_its_limits():
    page = operators_page.PAGE.read_text()
    for name, operator in operators_page.OPERATORS.items():
        assert f"| `{name}` | {operator.limits} |" in page, operators_page.__doc__


@pytest.mark.parametrize("seed", range(40))
def test_generated_graph_as_an_integer_program(seed):
    model = random_model(seed, steps=6)
    xs = samples(import_onnx(model), count=24)
    results = tablenet_ir.build(tablenet_ir.compile(model, xs, bits=12), backend="interp")(xs)
    results = results.values() if isinstance(results, dict) else [results]
    assert_close(results, Reference(model)(xs), tolerance=0.02)
