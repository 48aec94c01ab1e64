"""A layer's sum in the one form that the hardware knows.

In that form every chunk has the same number of slots, and an index of zero selects a row of zeros,
which is neither stored nor added. Any other partition is brought to it by rewriting the table.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tablenet_ir.backends.verilog.code.syntax import signed_bits
from tablenet_ir.ir.scope import Scope
from tablenet_ir.ir.sums import TableSum, Term
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError

_MOST_INDEX_BITS = 16


@dataclass(frozen=True, eq=False)
class Layer:
    """`rows` is `[groups, chunks, indices, width]`, and `constant` has a number for each output.

    `elements` lists a group's inputs in the order of their slots, with -1 for an empty slot. Only
    the last chunk may have fewer than `slots`. A chunk's last element has the lowest digit of the
    index, because hardware shifts the elements in. Of each code, `code_bits` bits matter.
    """

    name: str
    rows: Array
    constant: Array
    elements: Array
    slots: int
    planes: int
    terms: tuple[Term, ...]
    code_bits: int
    is_signed: bool

    @classmethod
    def of(cls, scope: Scope, total: TableSum) -> Layer:
        table, x = scope.sum_table(total.tables[0]), scope.values[total.x]
        partition, firsts = table.partition, table.partition.offsets[:-1]
        sizes, slots = partition.sizes, int(partition.sizes.max())
        planes = max(term.planes for term in total.terms)
        if slots * planes > _MOST_INDEX_BITS:
            raise TableNetError(
                f"{table.name} needs indices of {slots * planes} bits in hardware, which takes at "
                f"most {_MOST_INDEX_BITS}; lower its chunk or planes"
            )
        expanded = {name: scope.sum_table(name).expand() for name in total.tables}
        # The tables of one sum differ at most in a bias, which goes with the first rows.
        constant = total.constant.astype(np.int64)
        for term in total.terms:
            first_rows = expanded[term.table][:, firsts].sum(axis=1, dtype=np.int64)
            constant = constant + term.weight * first_rows.ravel()
        lengths = np.r_[np.full(len(sizes) - 1, slots), sizes[-1]]
        indices, own = np.arange(1 << slots * planes), np.zeros((len(sizes), 1), np.int64)
        for slot in range(slots):
            digits = indices >> planes * np.maximum(lengths - 1 - slot, 0)[:, None]
            mask = (1 << np.minimum(partition.bits[:, slot, None], planes)) - 1
            own = own | (digits & mask) << partition.shifts[:, slot, None]
        rows = expanded[table.name][:, firsts[:, None] + own].astype(np.int64)
        elements = np.where(np.arange(slots) < sizes[:, None], partition.elements, -1)
        return cls(
            name=table.name,
            rows=rows - rows[:, :, :1],
            constant=constant,
            elements=elements.ravel()[: lengths.sum()],
            slots=slots,
            planes=planes,
            terms=total.terms,
            code_bits=min(max(t.plane + t.planes for t in total.terms), x.scalar.bits),
            is_signed=x.min < 0,
        )

    @property
    def groups(self) -> int:
        return int(self.rows.shape[0])

    @property
    def chunks(self) -> int:
        return int(self.rows.shape[1])

    @property
    def width(self) -> int:
        return int(self.rows.shape[3])

    @property
    def index_bits(self) -> int:
        return self.slots * self.planes

    @cached_property
    def entry_bits(self) -> int:
        return signed_bits(self.rows)

    @cached_property
    def sum_bits(self) -> int:
        """The bits that hold any sum of rows, without the constant."""
        low, high = (
            pick(self.rows, axis=2).sum(axis=1).astype(object) for pick in (np.min, np.max)
        )
        up = sum(term.weight for term in self.terms if term.sign > 0)
        down = sum(term.weight for term in self.terms if term.sign < 0)
        return signed_bits(up * low + down * high, up * high + down * low)

    def digit_planes(self, term: Term) -> list[int | None]:
        """The plane of a code that gives each bit of a term's digit, or None for a zero."""
        beyond = self.code_bits - 1 if self.is_signed else None
        planes = range(term.plane, term.plane + term.planes)
        read = [plane if plane < self.code_bits else beyond for plane in planes]
        return [*read, *[None] * (self.planes - term.planes)]
