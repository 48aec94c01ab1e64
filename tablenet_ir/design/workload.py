"""The work that a layer gives a target to do, which is all that a cost model is told."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tablenet_ir.design.layer import LayerDesign
from tablenet_ir.design.placement import Placement
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.runs import safe_run_in_i16
from tablenet_ir.ir.scope import Scope
from tablenet_ir.ir.sums import TableSum, Term
from tablenet_ir.ir.tables import SumTable
from tablenet_ir.quantize.coding import Coding
from tablenet_ir.quantize.usage import Usage
from tablenet_ir.support.arrays import Array


def workload_of(
    design: LayerDesign, placement: Placement, inputs: Usage | Hints, peaks: Array | float
) -> Workload:
    """The cost model's input for a design.

    `inputs` tells how often an index is zero: from sample codes, or from a recipe's hints.
    `peaks` is the largest magnitude of an entry, for each output or for all.
    """
    if isinstance(inputs, Usage):
        density = inputs.density
    else:
        density = inputs.density(int(design.partition.sizes.max()))
    peak = min(float(np.median(peaks)), design.entry.max)
    magnitudes = inputs.magnitudes if design.partition.planes == 1 else ()
    return Workload(design, placement, density, peak, magnitudes=magnitudes)


def workload_in(module: Module, total: TableSum) -> Workload:
    """The workload of a layer that is already in the IR."""
    table, placement = module.scope.sum_table(total.tables[0]), Placement.of_sum(module, total)
    # An overlap-add row holds each output channel once per tap.
    taps = placement.taps if placement.scatter and table.width % placement.taps == 0 else 1
    peaks = table.extremes.peaks.reshape(table.partition.groups, taps, -1).max(axis=1)
    hints = Hints.of(module.scope, table, total.terms)
    work = workload_of(LayerDesign.of_table(table, total.terms), placement, hints, peaks)
    least, greatest = table.extremes.sums
    run = 0 if table.is_float else max(safe_run_in_i16(table), 1)
    return replace(work, span=float(greatest.max() - least.min()), run=run)


@dataclass(frozen=True, eq=False)
class Hints:
    """What a recipe's `zeros` and `density` say about the inputs that `terms` read."""

    terms: Sequence[Term]
    zeros: float
    measured: Array | None = None

    @classmethod
    def of(cls, scope: Scope, table: SumTable, terms: Sequence[Term]) -> Hints:
        name = table.recipe.density
        return cls(terms, table.recipe.zeros, scope.consts[name].data if name else None)

    def density(self, chunk: int) -> tuple[float, ...]:
        """Per term, the share of indices that are not zero."""
        return tuple(self._share(chunk, term) for term in self.terms)

    @property
    def magnitudes(self) -> tuple[float, ...]:
        """Per plane, how often that bit of a code's magnitude is set; empty for unsigned codes.

        The hints tell how often a positive code reaches each plane, and below a code's highest bit
        about half of the others are set. A negative code's magnitude is close to its complement.
        """
        bits = len(self.terms)
        if self.terms[-1].sign > 0 or self.terms[-1].plane != bits - 1:
            return ()
        own = [self._share(1, Term("", plane, 1, plane)) for plane in range(bits)]
        negative = own[-1]
        reach = [self._share(1, Term("", at, bits - at, at)) - negative for at in range(bits)]
        positive = [reach[at] - reach[at + 1] / 2 for at in range(bits - 1)]
        both = (2 * positive[at] + negative - own[at] for at in range(1, bits - 1))
        return (own[0], *(min(max(share, 0.0), 0.5) for share in both), 0.0)[:bits]

    def _share(self, chunk: int, term: Term) -> float:
        at = (chunk - 1, term.plane, term.planes - 1)
        if self.measured is not None and np.less(at, self.measured.shape).all():
            return float(self.measured[at])
        # Failing a measurement, take the inputs that are not zero to be random.
        return 1 - (1 - (1 - self.zeros) * (1 - 0.5**term.planes)) ** chunk


@dataclass(frozen=True)
class Workload:
    """A layer's work on one sample. `workload_of` makes it.

    At each position, each group's vector of inputs is divided into chunks and looked up once per
    term, and the rows are added. `density` has, per term, the share of indices that are not zero.
    `peak` is a typical output's largest entry, which limits how many rows fit in a narrow lane;
    0 means that entries fill their type. `span` is the distance from the least to the greatest sum
    of one term's rows, over all outputs and inputs, and `run` is how many rows surely sum within 16
    bits; both are 0 until the table exists. Where the terms read single planes of two's complement
    codes, `magnitudes` has the density that each plane would have if the codes were read as a sign
    and a magnitude.
    """

    design: LayerDesign
    placement: Placement
    density: tuple[float, ...]
    peak: float = 0
    span: float = 0
    magnitudes: tuple[float, ...] = ()
    run: int = 0

    @property
    def form(self) -> str:
        return self.placement.form

    @property
    def positions(self) -> int:
        return self.placement.positions

    @property
    def width(self) -> int:
        return self.placement.width

    @property
    def taps(self) -> int:
        return self.placement.taps

    @property
    def groups(self) -> int:
        return self.design.partition.groups

    @property
    def inputs(self) -> int:
        """The elements in one group's vector."""
        return self.design.partition.inputs

    @cached_property
    def chunk(self) -> int:
        """The longest chunk. Costs are counted as if all but the last were that long."""
        return min(max(self.design.partition.chunk), self.inputs)

    @property
    def planes(self) -> int:
        return self.design.partition.planes

    @property
    def digit_bits(self) -> int:
        """The index bits per element: `planes`, and for a minifloat its exponent and sign."""
        return self.design.partition.digit_bits

    @property
    def entry_bits(self) -> int:
        return self.design.entry.bits

    @property
    def is_float(self) -> bool:
        return self.design.entry.is_float

    @property
    def symmetric(self) -> bool:
        return self.design.symmetric

    @cached_property
    def chunks(self) -> int:
        return -(-self.inputs // self.chunk)

    @property
    def index_bits(self) -> int:
        return self.chunk * self.digit_bits

    @property
    def lookups(self) -> int:
        """Indices formed per sample."""
        return self.positions * self.groups * self.chunks * len(self.density)

    @property
    def rows_added(self) -> float:
        """Rows added per sample once zero rows are skipped."""
        if self.symmetric:
            return self.lookups
        return self.positions * self.groups * self.chunks * sum(self.density)

    @property
    def encoded_elements(self) -> int:
        """The input elements that an encoder turns into a codebook's codes, per sample."""
        if not self.design.partition.codebook:
            return 0
        if self.form == "sliding" and self.placement.image:
            return math.prod(self.placement.image) * self.groups * self.inputs // self.taps
        return self.positions * self.groups * self.inputs

    @property
    def encoder_bytes(self) -> int:
        """The size of that encoder's table."""
        coding = self.design.coding
        return 1 << coding.fine.bits if isinstance(coding, Coding) and coding.codebook else 0

    @property
    def stored_rows(self) -> int:
        full, rest = divmod(self.inputs, self.chunk)
        rows = (full << self.index_bits) + ((1 << rest * self.digit_bits) if rest else 0)
        return self.groups * (rows // 2 if self.symmetric else rows - self.chunks)

    @property
    def stored_bytes(self) -> int:
        return -(-self.stored_rows * self.width * self.entry_bits // 8)
