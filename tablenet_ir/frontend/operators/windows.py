"""The attributes that place a kernel, which convolutions and pools share."""

from __future__ import annotations

from dataclasses import replace

from tablenet_ir.frontend.builder import check_size
from tablenet_ir.frontend.operators.call import Call
from tablenet_ir.frontend.refusals import expect
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.support.arrays import Shape


def declared_geometry(call: Call, kernel: Shape, spatial: Shape) -> Geometry:
    """The geometry with its explicit padding only."""
    stride, dilation, pad = (
        tuple(map(int, call.attribute(name, []))) for name in ("strides", "dilations", "pads")
    )
    if call.attribute("auto_pad", "NOTSET") == "VALID":
        pad = ()
    geometry = Geometry.of(kernel, stride, dilation, pad)
    ranks = {len(sizes) for sizes in (spatial, kernel, geometry.stride, geometry.dilation)}
    fits = len(ranks) == 1 and kernel and len(geometry.pad) == 2 * len(kernel)
    expect(fits, f"its kernel, strides, dilations and pads do not fit {len(spatial)} spatial axes")
    least = min(*kernel, *geometry.stride, *geometry.dilation)
    expect(least >= 1 and min(geometry.pad) >= 0, "a size is below 1, or a pad below 0")
    check_size(kernel)
    return geometry


def same_padding(call: Call) -> bool:
    mode = call.attribute("auto_pad", "NOTSET")
    expect(mode in ("", "NOTSET", "VALID", "SAME_UPPER", "SAME_LOWER"), f"auto_pad is {mode!r}")
    return bool(mode.startswith("SAME"))


def halves(totals: list[int], more_after: bool) -> Shape:
    """Padding split between the two ends of each axis."""
    small = [max(total, 0) // 2 for total in totals]
    large = [max(total, 0) - half for total, half in zip(totals, small, strict=True)]
    return (*small, *large) if more_after else (*large, *small)


def window_geometry(call: Call, kernel: Shape, spatial: Shape) -> Geometry:
    geometry = declared_geometry(call, kernel, spatial)
    if same_padding(call):
        axes = zip(spatial, geometry.stride, geometry.span, strict=True)
        totals = [(-(-n // step) - 1) * step + span - n for n, step, span in axes]
        geometry = replace(geometry, pad=halves(totals, call.attribute("auto_pad") == "SAME_UPPER"))
    check_size(tuple(n + sum(pair) for n, pair in zip(spatial, geometry.margins, strict=True)))
    return geometry
