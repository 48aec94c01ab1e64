"""Nearest and linear resizing, one axis at a time."""

from __future__ import annotations

import numpy as np

from tablenet_ir.frontend.algebra import add, affine
from tablenet_ir.frontend.builder import check_size
from tablenet_ir.frontend.movement import take
from tablenet_ir.frontend.operators.call import Call, operator
from tablenet_ir.frontend.refusals import Unsupported, refuse_if
from tablenet_ir.frontend.tensor import Tensor
from tablenet_ir.support.arrays import Array, Shape


def _is_legacy(call: Call) -> bool:
    return call.node.op_type == "Upsample" or call.opset < 11


def _targets(call: Call, old: Shape) -> tuple[Array, Array]:
    """The scale and the new length of each resized axis."""
    lengths = np.array(old, np.float32)
    sizes = call.constant(3, [])
    if not sizes.size:
        scales = call.argument("scales", 1 if _is_legacy(call) else 2).astype(np.float32)
        return scales, np.floor(lengths * scales)
    scales = sizes.astype(np.float32) / lengths
    policy = call.attribute("keep_aspect_ratio_policy", "stretch")
    if policy == "stretch":
        return scales, sizes
    scales[:] = scales.min() if policy == "not_larger" else scales.max()
    return scales, np.floor(lengths * scales + 0.5)


def _origins(call: Call, old: int, new: int, scale: np.float32) -> Array:
    """Where each output lies in the input, in float32 so that ties fall as in ONNX Runtime."""
    default = "asymmetric" if _is_legacy(call) else "half_pixel"
    mode = call.attribute("coordinate_transformation_mode", default)
    x = np.arange(new, dtype=np.float32)
    if mode == "asymmetric":
        return np.asarray(x / scale)
    if mode == "align_corners":
        # ONNX defines this by the unrounded length, and ONNX Runtime by the rounded one.
        refuse_if(abs(scale * old - new) > 1e-2, "it aligns corners on a length that is not whole")
        return np.asarray(x * (old - 1) / max(new - 1, 1))
    centres = np.asarray((x + 0.5) / scale)
    if mode == "tf_half_pixel_for_nn":
        return centres
    if mode == "half_pixel_symmetric":
        return np.asarray(centres - 0.5 + old / 2 * (1 - new / (scale * old)))
    if mode in ("half_pixel", "pytorch_half_pixel"):
        return x if mode == "pytorch_half_pixel" and new == 1 else centres - 0.5
    raise Unsupported(f"its coordinate_transformation_mode is {mode!r}")


def _nearest(call: Call, origins: Array, scale: np.float32) -> Array:
    legacy = "ceil" if scale < 1 else "floor"
    mode = legacy if _is_legacy(call) else call.attribute("nearest_mode", "round_prefer_floor")
    rounded = {
        "floor": np.floor(origins),
        "ceil": np.ceil(origins),
        "round_prefer_floor": np.ceil(origins - 0.5),
        "round_prefer_ceil": np.floor(origins + 0.5),
    }
    return np.asarray(rounded[mode])


def _interpolate(x: Tensor, axis: int, origins: Array) -> Tensor:
    below, above = np.floor(origins), np.ceil(origins)
    if np.array_equal(below, above):
        return take(x, axis, below)
    share = (origins - below).reshape((-1,) + (1,) * (x.ndim - 1 - axis % x.ndim))
    return add(affine(take(x, axis, below), 1 - share), affine(take(x, axis, above), share))


@operator("Resize", "Upsample", limits="nearest or linear; constant scales; no antialias or crop")
def resize(call: Call) -> Tensor:
    x, mode = call.tensor(), call.attribute("mode", "nearest")
    refuse_if(mode not in ("nearest", "linear", "bilinear"), f"its mode is {mode!r}")
    refuse_if(mode != "nearest" and x.dtype.kind != "f", "it interpolates integers")
    refuse_if(call.attribute("antialias", 0), "it uses antialias")
    axes = call.attribute("axes", range(x.ndim))
    scales, sizes = _targets(call, tuple(x.shape[axis] for axis in axes))
    for axis, scale, size in zip(axes, scales, sizes, strict=True):
        old, new = x.shape[axis], int(size)
        check_size((new,))
        origins = _origins(call, old, new, scale)
        if scale == 1:
            continue
        if mode == "nearest":
            x = take(x, axis, np.clip(_nearest(call, origins, scale), 0, old - 1))
        else:
            x = _interpolate(x, axis, np.clip(origins, 0, old - 1))
    return x
