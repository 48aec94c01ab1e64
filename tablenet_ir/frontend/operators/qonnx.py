"""QONNX's quantizers. On weights they are worked out; on tensors they stay, with their codes."""

from __future__ import annotations

import numpy as np

from tablenet_ir.frontend.algebra import affine, real
from tablenet_ir.frontend.movement import expand
from tablenet_ir.frontend.operators.call import Call, operator
from tablenet_ir.frontend.qonnx_nodes import in_every_domain
from tablenet_ir.frontend.refusals import expect, refuse_if
from tablenet_ir.frontend.tensor import Tensor, Value
from tablenet_ir.frontend.training import MOST_CODE_BITS, Direction, TrainedQuantize
from tablenet_ir.support.arrays import Array

_DIRECTIONS: dict[str, Direction] = {
    "ROUND": "rint",
    "HALF_EVEN": "rint",
    "FLOOR": "floor",
    "CEIL": "ceil",
    "DOWN": "trunc",
    "ROUND_TO_ZERO": "trunc",
    "UP": "away",
    "HALF_UP": "half_away",
    "HALF_DOWN": "half_trunc",
}
_MOST_DECLARED_BITS = 64
_LIMITS = f"constant parameters; a computed tensor has one width, of up to {MOST_CODE_BITS} bits"


@operator(*in_every_domain("Quant", "IntQuant"), limits=_LIMITS, folds=True)
def quant(call: Call) -> Value:
    x, scale, zero, bits = call.value(0), _scale(call, 1), _zero(call), _bits(call, 3)
    direction = _direction(call, "ROUND")
    if call.attribute("signed", 1) and (bits == 1).any():  # one bit with a sign means -1 or 1
        refuse_if((bits != 1).any(), "it mixes one bit with other widths")
        return _shifted(_bipolar(_shifted(x, 1, zero * scale), scale), 1, -zero * scale)
    return _rounded(x, scale, zero, *_code_range(call, bits), direction)


@operator(*in_every_domain("BipolarQuant"), limits="constant scale", folds=True)
def bipolar_quant(call: Call) -> Value:
    return _bipolar(call.value(0), _scale(call, 1))


@operator(*in_every_domain("Trunc"), limits=_LIMITS, folds=True)
def trunc(call: Call) -> Value:
    """Drops the low bits of codes.

    Version 1 has five inputs and keeps the scale. Version 2 has the result's scale as a sixth, and
    saturates.
    """
    refuse_if(len(call.inputs) not in (5, 6), f"no version of it has {len(call.inputs)} inputs")
    scale, zero, bits = _scale(call, 1), _zero(call), _bits(call, len(call.inputs) - 1)
    if len(call.inputs) == 5:
        dropped, new_scale, new_zero = _bits(call, 3) - bits, scale, zero
        # It does not say whether its codes have a sign, so there is room for both kinds.
        low, high = -np.exp2(bits - 1), np.exp2(bits)
    else:
        new_scale = _scale(call, 4)
        dropped = np.rint(np.log2(new_scale / scale))
        new_zero, (low, high) = zero / np.exp2(dropped), _code_range(call, bits)
    refuse_if(np.ptp(dropped), "it drops more bits in some places than in others")
    refuse_if(dropped.min() < 0, "its result has finer steps than its input")
    count = int(dropped.min())
    step, middle = scale * 2.0**count, zero / 2.0**count
    y = _rounded(call.value(0), step, middle, low, high, _direction(call, "FLOOR"), count)
    return _shifted(y, new_scale / step, (middle - new_zero) * new_scale)


def _scale(call: Call, index: int) -> Array:
    scale = real(call.constant(index))
    expect((np.isfinite(scale) & (scale > 0)).all(), "a scale is not a positive number")
    return scale


def _zero(call: Call) -> Array:
    zero = real(call.constant(2))
    expect(np.isfinite(zero).all(), "a zero point is not finite")
    return zero


def _bits(call: Call, index: int) -> Array:
    bits = real(call.constant(index))
    is_width = np.isin(bits, range(1, _MOST_DECLARED_BITS + 1))
    expect(is_width.all(), f"a bit width is not a whole number from 1 to {_MOST_DECLARED_BITS}")
    return bits


def _direction(call: Call, default: str) -> Direction:
    mode = call.attribute("rounding_mode", default)
    refuse_if(mode.upper() not in _DIRECTIONS, f"its rounding_mode is {mode!r}")
    return _DIRECTIONS[mode.upper()]


def _code_range(call: Call, bits: Array) -> tuple[Array, Array]:
    """A narrow range gives up the lowest code if it has a sign, and otherwise the highest."""
    narrow = bool(call.attribute("narrow", 0))
    if call.attribute("signed", 1):
        return narrow - np.exp2(bits - 1), np.exp2(bits - 1) - 1
    return np.zeros(bits.shape), np.exp2(bits) - 1 - narrow


def _shifted(x: Value, scale: Array | float, offset: Array) -> Value:
    if isinstance(x, Tensor):
        return affine(x, scale, offset)
    return np.asarray(x * real(scale) + offset, np.float32)


def _bipolar(x: Value, scale: Array) -> Value:
    """`scale` from zero up, and its negative below: two codes, with zero half way between them."""
    if isinstance(x, Tensor):
        return _rounded(x, 2 * scale, real(0.5), real(0), real(1), "half_away")
    return np.where(x >= 0, scale, -scale).astype(np.float32)


def _rounded(
    x: Value,
    scale: Array,
    zero: Array,
    low: Array,
    high: Array,
    direction: Direction,
    dropped_bits: int | None = None,
) -> Value:
    """What a `TrainedQuantize` with these fields gives."""
    if not isinstance(x, Tensor):
        scale, zero = scale.astype(np.float32), zero.astype(np.float32)
        y = np.zeros((), np.float32)
        for least, most in np.unique(np.stack([low.ravel(), high.ravel()], 1), axis=0):
            node = TrainedQuantize("", (), scale, zero, least, most, direction, dropped_bits)
            y = np.where(high == most, node.evaluate(x.astype(np.float32)), y)
        return y.astype(np.float32)
    refuse_if(np.ptp(high), "its bit width differs from place to place")
    least, most = int(low.min()), int(high.min())
    expect(least < most, "it has only one code")
    too_wide = (most - least).bit_length() > MOST_CODE_BITS
    refuse_if(too_wide, f"it rounds a computed tensor to more than {MOST_CODE_BITS} bits")
    x = expand(x.astype(np.float32), np.broadcast_shapes(scale.shape, zero.shape))
    held = (x.store(constant).astype(np.float32) for constant in (scale, zero))
    return x.each(TrainedQuantize, *held, least, most, direction, dropped_bits)
