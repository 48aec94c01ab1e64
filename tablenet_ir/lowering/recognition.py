"""Recognizes, by evaluating them, the functions that a wide node computes without a table.

A `Map` is often a fused chain of operators, so its label does not say what it computes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.quantize.calibration import Stats
from tablenet_ir.support.arrays import Array, compact

# Functions are tried at these multiples of their operand's peak.
_TRIALS = np.exp2(np.linspace(-40, 4, 353))
_TOLERANCE = 1e-5  # relative; the constants inside a function are float32


@dataclass(frozen=True)
class Power:
    """`factor * |x|^exponent`, with the sign of `x` if the function `is_odd`."""

    factor: float
    exponent: float
    is_odd: bool


def _agree(a: Array, b: Array) -> bool:
    return bool(np.allclose(a, b, rtol=_TOLERANCE, atol=0))


def as_power(node: g.Map, operand: Stats) -> Power | None:
    """Squares, roots, reciprocals and magnitudes. `operand` says where the function is used."""
    if node.per_channel or not operand.peak:
        return None
    x = operand.peak * _TRIALS
    y = np.asarray(node.evaluate(x), np.float64)
    if not (np.isfinite(y) & (y > 0)).all():
        return None
    exponent = round(float(np.log(y[-1] / y[0]) / np.log(x[-1] / x[0])), 7)
    factor = float(y[-1] / x[-1] ** exponent)
    at_zero = float(node.evaluate(np.zeros(1))[0])
    # A guard such as `1 / where(x == 0, 1, x)` differs from the power at zero alone.
    is_guarded = at_zero != 0 if exponent > 0 else np.isfinite(at_zero)
    if not exponent or is_guarded or not _agree(y, factor * x**exponent):
        return None
    mirrored = node.evaluate(-x) if operand.is_signed else y
    is_odd = _agree(mirrored, -y)
    return Power(factor, exponent, is_odd) if is_odd or _agree(mirrored, y) else None


def as_slopes(node: g.Map, operand: Stats) -> tuple[Array, Array] | None:
    """The slopes below and above zero, if the function is a straight line through zero on each."""
    if not operand.peak:
        return None
    channels = len(operand.low) if node.per_channel else 1
    x = np.repeat(operand.peak * _TRIALS[:, None], channels, axis=1)
    below, above = (np.asarray(node.evaluate(side) / side) for side in (-x, x))
    if all(np.isfinite(slope).all() and _agree(slope, slope[-1]) for slope in (below, above)):
        return compact(below[-1]), compact(above[-1])
    return None
