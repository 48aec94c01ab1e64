"""Designs: everything that is decided about a layer, and about a whole model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from tablenet_ir.ir.minifloat import Minifloat
from tablenet_ir.ir.partition import Partition
from tablenet_ir.ir.sums import Term
from tablenet_ir.ir.tables import SumTable
from tablenet_ir.ir.types import Scalar
from tablenet_ir.quantize.coding import Coding
from tablenet_ir.quantize.grids import Grid
from tablenet_ir.quantize.precision import Precision
from tablenet_ir.quantize.usage import Usage
from tablenet_ir.support.arrays import Array


@dataclass(frozen=True)
class LayerDesign:
    """How one layer becomes a table. The search, lowering, passes and cost models all read this.

    The input is held in `coding` and divided into indices by `partition`. `widths`, if given,
    repeats over the input channels and gives each its own number of bits. `block` is the side of
    the input blocks of an overlap-add convolution, or 0 for a convolution that slides a window.
    A `symmetric` table stores half of its rows.
    """

    coding: Coding | Minifloat
    partition: Partition
    entry: Scalar
    widths: tuple[int, ...] = ()
    block: int = 0
    symmetric: bool = False

    @classmethod
    def of_table(cls, table: SumTable, terms: Sequence[Term]) -> LayerDesign:
        """The design of a layer that is already in the IR, where `terms` read `table`."""
        bits = max(term.plane + term.planes for term in terms)
        coding = table.partition.format or Coding(bits, codebook=bool(table.partition.codebook))
        return cls(coding, table.partition, table.entry, symmetric=table.is_symmetric)

    @property
    def bits(self) -> int:
        """The planes of the input."""
        return planes_of(self.coding)

    def usage(self, codes: Array, signed: bool) -> Usage:
        """This design on sample `codes`, `[rows, groups, inputs]`, two's complement if `signed`."""
        partition = replace(self.partition, inputs=codes.shape[2], widths=None)
        if partition.format is None:
            # Only a digit that holds the whole code has a sign; else the top plane is subtracted.
            partition = replace(partition, signed=signed and partition.planes == self.bits)
        return Usage(partition, codes, self.bits, signed)


def planes_of(coding: Coding | Minifloat) -> int:
    """The planes that lookups have to cover: a code's bits, or a minifloat's significand."""
    return coding.planes if isinstance(coding, Minifloat) else coding.bits


@dataclass(frozen=True)
class ModelDesign:
    """A design for every layer, by node name.

    `fine_bits` go into function tables, products and pooled sums. With `floating`, those take
    binary16 wherever their input is not already in narrow codes. `precision` names those for which
    one grid of `fine_bits` is too coarse. `state_grids` has, by tensor, the grid of each float
    state, and of each input that is moved into one.
    """

    layers: Mapping[str, LayerDesign]
    fine_bits: int
    floating: bool = False
    precision: Precision = Precision()  # noqa: RUF009
    state_grids: Mapping[str, Grid] = field(default_factory=dict)
