"""Finds the plan for a layer that the column kernel or the product kernel can run.

The plans judge a layer by its shape. Here the table itself is checked too, since a hand-written
one need not be as regular as those that the compiler makes.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from tablenet_ir.backends.c.kernels.packing import entry_bias
from tablenet_ir.backends.c.kernels.products import sum_range
from tablenet_ir.backends.c.kernels.term_groups import term_groups
from tablenet_ir.backends.fusion import Kernel
from tablenet_ir.design.layer import LayerDesign
from tablenet_ir.design.placement import Placement
from tablenet_ir.design.workload import Workload
from tablenet_ir.ir.runs import safe_run
from tablenet_ir.ir.scope import Scope
from tablenet_ir.ir.sums import plane_terms
from tablenet_ir.ir.tables import SumTable
from tablenet_ir.support.arrays import Array
from tablenet_ir.targets.plans import (
    LANE_SPAN,
    LONGEST_RUN,
    ColumnPlan,
    ProductPlan,
    column_plan,
    product_plan,
)
from tablenet_ir.targets.tuning import Tuning, lane_bits


def choose_plan(scope: Scope, kernel: Kernel, tuning: Tuning) -> ColumnPlan | ProductPlan | None:
    """None for a layer that is left to the general kernel."""
    table = kernel.table
    if kernel.scatter or not table.partition.is_regular or not table.zero_first_rows.all():
        return None
    if kernel.window and not _has_plain_padding(scope, kernel):
        return None
    work = _workload(scope, kernel)
    if _reads_whole_codes(kernel):
        low, high = sum_range(table, 2 ** len(kernel.terms))
        if plan := product_plan(work, tuning, high - low < LANE_SPAN, kernel.pool is None):
            return plan
    columns = column_plan(work, tuning)
    if columns is None or term_groups(table, kernel.terms, columns.mirrored) is None:
        return None
    return column_plan(work, tuning, _safe_run(table, columns.mirrored))


def padding_of(scope: Scope, kernel: Kernel) -> Array:
    """The value that pads each channel of the layer's input."""
    is_padded = kernel.window is not None and any(kernel.window.pad)
    fill = scope.array(kernel.window.fill if kernel.window and is_padded else 0)
    return np.broadcast_to(fill, scope.values[kernel.x].shape[-1:]).astype(np.int64)


def _has_plain_padding(scope: Scope, kernel: Kernel) -> bool:
    """Whether every window meets the image, and the padding fits the type of its elements."""
    assert kernel.window
    geometry, x, fill = kernel.window.geometry, scope.values[kernel.x], padding_of(scope, kernel)
    meets = all(pad < span for pad, span in zip(geometry.pad, geometry.span * 2, strict=True))
    return meets and min(x.min, 0) <= fill.min() and fill.max() <= max(x.max, 0)


def _reads_whole_codes(kernel: Kernel) -> bool:
    """Whether the terms add up to the input as a binary number, unsigned or two's complement."""
    terms = sorted((replace(term, table="") for term in kernel.terms), key=lambda t: t.plane)
    return any(tuple(terms) == plane_terms("", len(terms), 1, signed) for signed in (False, True))


def _is_twos_complement(scope: Scope, kernel: Kernel) -> bool:
    """Whether the terms read every bit of a signed input, whose magnitude can then stand in."""
    x, half = scope.values[kernel.x], 2 ** (len(kernel.terms) - 1)
    has_sign = any(term.sign < 0 for term in kernel.terms) and -half <= x.min < 0 and x.max < half
    return has_sign and _reads_whole_codes(kernel)


def _safe_run(table: SumTable, mirrored: bool) -> int:
    """How many rows can be added as whole words, by the table's own bounds."""
    low, high = table.chunk_bounds()
    if mirrored:
        high = np.maximum(high, -low)
    lane_max = 2 ** lane_bits(table.entry.bits) - 1
    # The lanes past the last output hold the bias alone, which is no more than any other has.
    run = safe_run(0 * high, high + entry_bias(table), 0, lane_max)
    return LONGEST_RUN if run == table.partition.chunks else run


def _workload(scope: Scope, kernel: Kernel) -> Workload:
    """The layer's shape. Plans do not look at densities, so every index counts as busy."""
    table, image = kernel.table, scope.values[kernel.x].shape[:-1]
    window = kernel.window.geometry if kernel.window else None
    placement = Placement(
        math.prod(window.positions(image) if window else image), table.width, window, image=image
    )
    design = LayerDesign.of_table(table, kernel.terms)
    busy = (1.0,) * len(kernel.terms)
    return Workload(design, placement, busy, magnitudes=busy * _is_twos_complement(scope, kernel))
