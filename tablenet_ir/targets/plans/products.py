"""Which layers the product kernel runs, and the sizes of its table and band."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from tablenet_ir.design.workload import Workload
from tablenet_ir.support.arrays import Shape
from tablenet_ir.targets.plans.frame import Frame, is_plain
from tablenet_ir.targets.plans.lanes import WORD_BYTES
from tablenet_ir.targets.tuning import NARROWEST_PACKED_ROW, Tuning

_FEW_CHANNELS = 4
_MOST_PRODUCT_ADDS = 128  # per position and tile; each is written out in the code
_MOST_OPEN_WINDOWS = 16


@dataclass(frozen=True)
class ProductPlan:
    """The product kernel builds, in RAM, every weight's product with each of `codes` inputs.

    It does so for `tile` outputs at a time, `lanes` of them to a word. A code's products are a row
    of `row_words` words. The input is copied with its padding, a band at a time, and a band serves
    `band_lines` lines of output. `frame` is `transposed` where that gives longer lines.
    """

    frame: Frame
    codes: int
    tile: int
    lanes: int
    row_words: int
    band_lines: int
    transposed: bool = False

    @property
    def words(self) -> int:
        return self.tile // self.lanes

    @property
    def open_windows(self) -> int:
        """How many windows of a line cover one column."""
        return -(-self.frame.window.span[1] // self.frame.window.stride[1])

    @property
    def band_shape(self) -> Shape:
        window, positions = self.frame.window, (self.band_lines, self.frame.positions[1])
        axes = zip(positions, window.stride, window.span, strict=True)
        return (*((count - 1) * stride + span for count, stride, span in axes), self.frame.channels)

    @property
    def table_bytes(self) -> int:
        return self.codes * self.row_words * WORD_BYTES

    @property
    def band_bytes(self) -> int:
        return 2 * math.prod(self.band_shape)


def product_plan(
    work: Workload, tuning: Tuning, paired: bool, may_transpose: bool = True
) -> ProductPlan | None:
    """The plan of the product kernel, if there are enough positions to repay its tables.

    `paired` says that every sum fits 16 bits, so that two outputs can share a word.
    """
    frame, terms = Frame.of(work), len(work.density)
    if frame is None or work.form != "sliding" or not is_plain(work) or work.index_bits > 1:
        return None
    codes = 2**terms
    if work.groups > 1:  # the general kernel would test every bit under every tap
        repays, least_tile = terms > 1 and 2 * terms * work.positions >= codes, 1
    else:  # the column kernel is the rival, and it is quick unless bits are many
        repays = frame.channels <= _FEW_CHANNELS and terms > 3 and work.positions >= 4 * codes
        least_tile = min(work.width, NARROWEST_PACKED_ROW)
    if not repays:
        return None
    for tile in range(min(work.width, 2 * tuning.accumulators), least_tile - 1, -1):
        lanes = 2 if paired and tile % 2 == 0 else 1
        plan = ProductPlan(frame, codes, tile, lanes, work.inputs * tile // lanes, band_lines=1)
        if work.width % tile == 0 and _fits(plan, tuning):
            return _with_bands(_with_padded_rows(plan, tuning), tuning, may_transpose)
    return None


def _fits(plan: ProductPlan, tuning: Tuning) -> bool:
    registers = _MOST_OPEN_WINDOWS if plan.words == 1 else tuning.accumulators
    return (
        plan.table_bytes <= tuning.product_bytes
        and plan.row_words <= _MOST_PRODUCT_ADDS
        and plan.open_windows * plan.words <= registers
    )


def _with_padded_rows(plan: ProductPlan, tuning: Tuning) -> ProductPlan:
    """A small table gets rows of a power of two, so that one shift finds a code's row."""
    padded = replace(plan, row_words=1 << (plan.row_words - 1).bit_length())
    return padded if padded.table_bytes <= tuning.product_bytes // 4 else plan


def _with_bands(plan: ProductPlan, tuning: Tuning, may_transpose: bool) -> ProductPlan:
    """The fewest bands that keep to the tuning, all of about one height."""
    lines, columns = plan.frame.positions
    fitting = 1
    while fitting < lines and replace(plan, band_lines=fitting + 1).band_bytes <= tuning.band_bytes:
        fitting += 1
    if may_transpose and fitting == lines > columns:
        turned = replace(plan, frame=plan.frame.transposed(), band_lines=columns, transposed=True)
        if _fits(turned, tuning):
            return turned
    bands = -(-lines // fitting)
    return replace(plan, band_lines=-(-lines // bands))
