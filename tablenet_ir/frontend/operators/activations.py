"""Functions of one element."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from tablenet_ir.frontend.algebra import apply, clip, combine, real
from tablenet_ir.frontend.operators.call import Call, operator
from tablenet_ir.frontend.refusals import expect
from tablenet_ir.frontend.tensor import Tensor
from tablenet_ir.support.arrays import Array

_erf = np.vectorize(math.erf, otypes=[np.float64])


def sigmoid(x: Array) -> Array:
    small = np.exp(-np.abs(x))  # which cannot overflow
    return np.asarray(np.where(x < 0, small, 1) / (1 + small))


def _softplus(x: Array) -> Array:
    return np.asarray(np.logaddexp(0, x))


def _elu(x: Array, alpha: Array | float) -> Array:
    return np.where(x > 0, x, alpha * np.expm1(x))


def _leaky(x: Array, slope: Array) -> Array:
    return np.where(x < 0, x * slope, x)


# Each function with the attributes that it takes after `x`, and their defaults.
FUNCTIONS: dict[str, tuple[Callable[..., Array], dict[str, float]]] = {
    "Abs": (np.abs, {}),
    "Acos": (np.arccos, {}),
    "Acosh": (np.arccosh, {}),
    "Asin": (np.arcsin, {}),
    "Asinh": (np.arcsinh, {}),
    "Atan": (np.arctan, {}),
    "Atanh": (np.arctanh, {}),
    "Ceil": (np.ceil, {}),
    "Celu": (lambda x, alpha: np.where(x > 0, x, alpha * np.expm1(x / alpha)), {"alpha": 1.0}),
    "Cos": (np.cos, {}),
    "Cosh": (np.cosh, {}),
    "Elu": (_elu, {"alpha": 1.0}),
    "Erf": (_erf, {}),
    "Exp": (np.exp, {}),
    "Floor": (np.floor, {}),
    "HardSigmoid": (lambda x, a, b: np.clip(a * x + b, 0, 1), {"alpha": 0.2, "beta": 0.5}),
    "HardSwish": (lambda x: x * np.clip(x / 6 + 0.5, 0, 1), {}),
    "LeakyRelu": (_leaky, {"alpha": 0.01}),
    "Log": (np.log, {}),
    "Mish": (lambda x: x * np.tanh(_softplus(x)), {}),
    "Reciprocal": (np.reciprocal, {}),
    "Round": (np.rint, {}),
    "Selu": (lambda x, a, g: g * _elu(x, a), {"alpha": 1.67326319, "gamma": 1.05070102}),
    "Shrink": (
        lambda x, lambd, bias: np.select([x < -lambd, x > lambd], [x + bias, x - bias]),
        {"lambd": 0.5, "bias": 0.0},
    ),
    "Sigmoid": (sigmoid, {}),
    "Sign": (np.sign, {}),
    "Sin": (np.sin, {}),
    "Sinh": (np.sinh, {}),
    "Softplus": (_softplus, {}),
    "Softsign": (lambda x: x / (1 + np.abs(x)), {}),
    "Sqrt": (np.sqrt, {}),
    "Swish": (lambda x, alpha: x * sigmoid(alpha * x), {"alpha": 1.0}),
    "Tan": (np.tan, {}),
    "Tanh": (np.tanh, {}),
    "ThresholdedRelu": (lambda x, alpha: np.where(x > alpha, x, 0), {"alpha": 1.0}),
}


def activate(x: Tensor, name: str, parameters: Sequence[float] = ()) -> Tensor:
    """The function that ONNX calls `name`. Parameters that are left out take their defaults."""
    if name == "Relu":
        return clip(x, 0.0)
    function, defaults = FUNCTIONS[name]
    values = [*parameters, *list(defaults.values())[len(parameters) :]]
    return apply(x, name.lower(), function, *map(real, values))


def named_activation(call: Call, x: Tensor, name: str) -> Tensor:
    """The same, with the parameters taken from the node's attributes."""
    defaults = FUNCTIONS[name][1] if name != "Relu" else {}
    return activate(x, name, [call.attribute(key, value) for key, value in defaults.items()])


@operator("Relu", *FUNCTIONS)
def activation(call: Call) -> Tensor:
    return named_activation(call, call.tensor(), call.node.op_type)


@operator("Gelu", "com.microsoft.Gelu")
def gelu(call: Call) -> Tensor:
    def exact(x: Array) -> Array:
        return np.asarray(x * (1 + _erf(x / math.sqrt(2))) / 2)

    def approximate(x: Array) -> Array:
        return np.asarray(x * (1 + np.tanh(math.sqrt(2 / math.pi) * (x + 0.044715 * x**3))) / 2)

    uses_tanh = call.attribute("approximate", "none") == "tanh"
    return apply(call.tensor(), "gelu", approximate if uses_tanh else exact)


@operator("PRelu", limits="constant slope")
def prelu(call: Call) -> Tensor:
    x, slope = call.tensor(), call.constant(1)
    if call.opset < 7 and slope.ndim == 1:
        slope = slope.reshape(-1, *[1] * (x.ndim - 2))
    expect(
        np.broadcast_shapes(x.shape, slope.shape) == x.shape, "its slope is larger than its input"
    )
    return apply(x, "prelu", _leaky, slope)


@operator("Clip")
def clip_(call: Call) -> Tensor:
    low, high = (
        real(call.attribute(name, default)) if call.given(index) is None else call.value(index)
        for index, name, default in ((1, "min", -math.inf), (2, "max", math.inf))
    )
    return combine("minimum", combine("maximum", call.value(0), low), high)
