"""One layer as a cost model sees it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Workload:
    """A table and how it is used on one sample.

    At each of `positions`, each of `groups` vectors of `inputs` elements is cut into chunks and
    looked up once per term, and rows of `width` entries are added. A sliding convolution's vector
    is `taps` pixels of `inputs / taps` channels. An overlap-add convolution's row is `taps` pixels
    of `width / taps` channels. `density` has, per term, the share of indices that are not zero.
    """

    form: Literal["dense", "sliding", "overlap"]
    positions: int
    groups: int
    inputs: int
    width: int
    taps: int
    chunk: int
    planes: int
    digit_bits: int  # `planes`, and for a minifloat its exponent and sign
    entry_bits: int
    density: tuple[float, ...]
    is_float: bool = False
    symmetric: bool = False
    peak: float = (
        0  # a typical output's largest entry, which limits sums in narrow lanes; 0 if full
    )

    @property
    def chunks(self) -> int:
        return -(-self.inputs // self.chunk)

    @property
    def index_bits(self) -> int:
        return min(self.chunk, self.inputs) * self.digit_bits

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
    def stored_rows(self) -> int:
        full, rest = divmod(self.inputs, self.chunk)
        rows = (full << self.index_bits) + ((1 << rest * self.digit_bits) if rest else 0)
        return self.groups * (rows // 2 if self.symmetric else rows - self.chunks)

    @property
    def stored_bytes(self) -> int:
        return -(-self.stored_rows * self.width * self.entry_bits // 8)
