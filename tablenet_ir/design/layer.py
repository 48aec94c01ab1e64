"""The decisions that lowering is given."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from tablenet_ir.ir.minifloat import Minifloat
from tablenet_ir.ir.types import Scalar
from tablenet_ir.quantize.coding import Coding


@dataclass(frozen=True)
class LayerDesign:
    """One layer's design. `widths` repeats over the input channels and gives each its own bits.

    `block` is the side of the input blocks of an overlap-add convolution, or 0 to slide a window.
    """

    coding: Coding | Minifloat
    entry: Scalar
    chunk: tuple[int, ...] = (1,)
    planes: int = 1
    order: str = "contiguous"
    widths: tuple[int, ...] = ()
    block: int = 0
    symmetric: bool = False

    @property
    def bits(self) -> int:
        """The planes of the input."""
        return self.coding.planes if isinstance(self.coding, Minifloat) else self.coding.bits


@dataclass(frozen=True)
class ModelDesign:
    """A design for every layer, by node name.

    `fine_bits` go into function tables, products and pooled sums. With `floating`, those take
    binary16 wherever their input is not already in narrow codes.
    """

    layers: Mapping[str, LayerDesign]
    fine_bits: int
    floating: bool = False
