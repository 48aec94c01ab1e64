"""What a node asks of its operand, given the grid that its own result is wanted on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tablenet_ir.frontend import graph as g
from tablenet_ir.quantize.grids import Grid
from tablenet_ir.support.arrays import compact

_PRECISE_WISH_BITS = 8  # below the peak; a layer can go 24 bits finer than the step that is wished


def unnamed(want: Grid | None) -> Grid | None:
    """The same grid, for an operand whose values are not yet those of the named tensor."""
    return want and replace(want, source="")


def scale_only(want: Grid | None, strict: bool = False) -> Grid | None:
    """For an operand that must not be rounded to the grid, but should be able to reach it."""
    return want and Grid.wish(want.step, strict or want.strict)


def of_precise(want: Grid | None, peak: float) -> Grid:
    """For a layer whose small results matter. Given a wish, it fits a unit to every channel."""
    step = np.exp2(np.rint(np.log2(peak or 1.0)) - _PRECISE_WISH_BITS)
    return Grid.wish(np.asarray(step) if want is None else want.step, strict=True)


def through_carrier(node: g.Node, want: Grid | None) -> Grid | None:
    if want is None:
        return None
    if isinstance(node, g.Affine):
        return _through_affine(node, want)
    if want.step.ndim or want.origin.ndim:
        return None  # the channels may be another axis there
    return scale_only(want) if isinstance(node, g.Pad) else replace(want, source="", uniform=True)


def _through_affine(node: g.Affine, want: Grid) -> Grid | None:
    step = compact(np.asarray(want.step / np.where(node.scale == 0, 1, node.scale)))
    if step.ndim > 1 or node.offset.ndim > 1:
        return None
    if not want.final or (step <= 0).any():
        return Grid.wish(step, want.strict or want.uniform)
    pivot = compact(np.asarray((want.pivot - node.offset) / want.step * step))
    return replace(want, step=step, pivot=pivot, source="", centred=False, uniform=False)


def of_part(want: Grid | None, channels: slice | None) -> Grid | None:
    """For one part of a concatenation: some of the channels, or with None all of them.

    Parts that meet in a channel have to agree on its step exactly.
    """
    if want is None:
        return None
    if channels is None:
        return replace(want, strict=True)
    held = map(np.asarray, (want.step, want.zero, want.pivot))
    step, zero, pivot = (array[channels] if array.ndim else array for array in held)
    return replace(want, step=step, zero=zero, pivot=pivot, strict=want.strict or want.uniform)
