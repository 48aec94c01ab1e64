"""Vector code for a `lut.map` whose result is a byte that changes in few steps, as an encoder's.

Such a table can have thousands of entries, too many for a shuffle, and reading it lane by lane
would cost as much as a layer. So the code finds which *step* an input lies on. The input's top bits
look up the step at which their stretch of the table begins, and a binary search among the steps'
edges, which takes a shuffle and a comparison per round, goes on from there.
"""

from __future__ import annotations

import numpy as np
from tvm import tirx

from tablenet_ir.backends.tvm.code.calls import Call, Tensor
from tablenet_ir.backends.tvm.code.isa import Isa
from tablenet_ir.backends.tvm.code.lookups import LEAST_ENTRIES, Lookups
from tablenet_ir.backends.tvm.code.vectors import Expr, cast, like, power_of_two
from tablenet_ir.backends.tvm.code.writer import Writer
from tablenet_ir.ir.tables import MapTable
from tablenet_ir.support.arrays import Array

_NEVER = 2**16 - 1  # an edge that no input passes
_MOST_STEPS = 128
_LONGEST_READ_WHOLE = 256  # a table of so many entries is quicker to read than to search


def is_encoder(table: MapTable) -> bool:
    """Whether `Encoder` takes the table."""
    data = table.data
    if len(data) > 1 or table.entry.is_float or data.size > _NEVER:
        return False
    return bool(data.min() >= 0 and data.max() <= np.iinfo(np.uint8).max)


class Encoder:
    """Writes the code that maps a whole vector of uint16 lanes through `table`."""

    def __init__(self, w: Writer, isa: Isa, table: MapTable) -> None:
        self._w, self._isa, self._first, codes = w, isa, table.first % 2**16, table.data[0]
        changes = np.diff(codes, prepend=codes[0]) != 0
        starts, step_of = np.flatnonzero(changes), changes.cumsum()
        self._rounds: list[tuple[int, Lookups]] = []
        self._codes: Lookups | None = None
        is_short = len(codes) <= _LONGEST_READ_WHOLE
        if is_short or len(starts) >= _MOST_STEPS or not isa.register_bits:
            self._shift, self._coarse = 0, self._lookups("codes", codes)
            return
        self._shift = max((len(codes) - 1).bit_length() - isa.register_bits, 0)
        firsts = np.arange(0, len(codes), 1 << self._shift)
        lasts = np.minimum(firsts + (1 << self._shift), len(codes)) - 1
        self._coarse = self._lookups("steps", step_of[firsts])
        for bit in reversed(range(int((step_of[lasts] - step_of[firsts]).max()).bit_length())):
            # For each step, the greatest input that is not yet 2^bit steps further on.
            edges = np.r_[starts - 1, [_NEVER] * 2**bit][2**bit - 1 :]
            self._rounds.append((2**bit, self._lookups("edges", edges)))
        if (codes != step_of).any():
            self._codes = self._lookups("codes", codes[np.r_[0, starts]])

    def _lookups(self, name: str, entries: Array) -> Lookups:
        spare = max(power_of_two(len(entries)), LEAST_ENTRIES) - len(entries)
        return self._isa.lookups(self._w, name, np.pad(entries.astype(np.uint16), (0, spare)))

    def __call__(self, x: Expr) -> Expr:
        """The entries for the inputs whose low 16 bits are `x`."""
        # These are variables because TVM would write a `let` out again at each of its uses, and
        # every round would then multiply the time that it takes to compile.
        x = self._w.variable("x", x - like(x, self._first)).value
        step = self._w.variable("step", self._coarse.read(0, x >> like(x, self._shift)))
        for stride, edges in self._rounds:
            at = step.value
            step.value = tirx.Select(x > edges.read(0, at), at + like(at, stride), at)
        if self._codes:
            step.value = self._codes.read(0, step.value)
        return step.value


def encode(x: Tensor, table: MapTable, out: Tensor, isa: Isa) -> Call:
    """A `lut.map` outside any kernel, as after a residual sum."""
    w, lanes = Writer(), isa.vector_bytes // 2
    source, result, encoder = w.tensor("x", x), w.tensor("out", out), Encoder(w, isa, table)
    size = w.let("size", w.count * x.size)
    whole = w.let("whole", size // lanes * lanes)
    for at in w.between(0, whole, lanes):
        result.store(at, encoder(cast(source.load(at, lanes), "uint16")))
    if x.size % lanes:
        entries = w.constant("entries", table.data[0])
        for at in w.between(whole, size):
            result.store(at, entries.load(cast(source.load(at), "int32") - table.first))
    return w.finish("encoder")
