"""The onnx package's own test cases, with their weights bound as constants."""

import functools
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import onnx
from onnx.backend.test.loader import load_model_tests

import tablenet_ir
from tablenet_ir.frontend.loading import all_nodes
from tablenet_ir.frontend.operators import OPERATORS
from tablenet_ir.frontend.operators.call import operator_name

KINDS = ("node", "pytorch-converted", "pytorch-operator")
BITS = 12
TOLERANCE = 0.02  # of the largest magnitude in the expected output

# Operators whose inputs are all data. For the others, only the first input is.
JOINS = {"Add", "Sub", "Mul", "Sum", "Mean", "Max", "Min", "Concat"}


@dataclass(frozen=True, eq=False)
class Case:
    kind: str
    name: str
    operators: frozenset[str]
    model: onnx.ModelProto
    inputs: list[np.ndarray]
    outputs: list[np.ndarray]


def _array(value):
    if isinstance(value, onnx.TensorProto):
        return onnx.numpy_helper.to_array(value)
    return np.asarray(value) if isinstance(value, np.generic | int | float) else value


def _read(test):
    if test.model is not None:
        return test.model, *test.data_sets[0]
    data = Path(test.model_dir, "test_data_set_0")
    tensors = (
        [onnx.load_tensor(path) for path in sorted(data.glob(f"{side}_*.pb"))]
        for side in ("input", "output")
    )
    return onnx.load(Path(test.model_dir, "model.onnx")), *tensors


def _bind(original, inputs, operators):
    """The model with all but its data inputs made initializers, and the values of those left."""
    model = onnx.ModelProto()
    model.CopyFrom(original)
    bound = {tensor.name for tensor in model.graph.initializer}
    names = [value.name for value in model.graph.input if value.name not in bound]
    data = names[1:] if operators == {"Where"} else names[:1]
    if operators <= JOINS:
        data = names
    for name, x in zip(names, inputs, strict=True):
        if name not in data and isinstance(x, np.ndarray):
            model.graph.initializer.append(onnx.numpy_helper.from_array(x, name))
    return model, [x for name, x in zip(names, inputs, strict=True) if name in data]


@functools.cache
def cases():
    """Every case that uses only supported operators, without those that expand another."""
    found = []
    for kind in KINDS:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # some cases overflow on purpose
            tests = load_model_tests(kind=kind)
        for test in sorted(tests, key=lambda test: test.name):
            model, inputs, outputs = _read(test)
            operators = frozenset(map(operator_name, all_nodes(model.graph)))
            if operators <= OPERATORS.keys() and "_expanded" not in test.name:
                model, data = _bind(model, list(map(_array, inputs)), operators)
                found.append(Case(kind, test.name, operators, model, data, [*map(_array, outputs)]))
    return found


@functools.cache
def outcome(case):
    """How the integer program did: "passed", or "refused" or "wrong" with the reason."""
    xs = [np.atleast_1d(x) if isinstance(x, np.ndarray) else np.zeros(1) for x in case.inputs]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", tablenet_ir.TableNetWarning)
            module = tablenet_ir.compile(case.model, xs, bits=BITS)
            results = tablenet_ir.build(module, backend="interp")(xs)
    except tablenet_ir.TableNetError as error:
        return f"refused: {error}"
    results = results.values() if isinstance(results, dict) else [results]
    for y, wanted in zip(results, map(np.atleast_1d, case.outputs), strict=True):
        if (y.shape, y.dtype) != (wanted.shape, wanted.dtype):
            return f"wrong: {y.dtype}{y.shape} for {wanted.dtype}{wanted.shape}"
        wanted = wanted.astype(np.float32)
        error, largest = np.abs(y - wanted).max(), np.abs(wanted).max()
        if not error <= TOLERANCE * (largest or 1):
            return f"wrong: off by {error:.3g} where the largest value is {largest:.3g}"
    return "passed"
