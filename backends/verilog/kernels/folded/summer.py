"""The summer: it lists the chunks that are not zero, and adds their rows in the lanes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tablenet_ir.backends.verilog.code.memory import Memory
from tablenet_ir.backends.verilog.code.syntax import chosen, count_bits, joined, number, resized
from tablenet_ir.backends.verilog.program.layers import Layer
from tablenet_ir.backends.verilog.program.steps import Step
from tablenet_ir.ir.sums import Term
from tablenet_ir.support.arrays import Array
from tablenet_ir.targets.fpga import Fpga, slices_of

# The reader stops when the list has less room than this, which covers what is in its pipeline.
LIST_SLACK = 16
_SHORTEST_LIST = 64
_MOST_CHOSEN_SHIFTS = 4


@dataclass(eq=False)
class Sliced:
    """A layer whose rows are cut into `slices` of `lanes` entries, which are summed in turn.

    Its words lie in bank number `bank` from `first`, ordered by slice, group, chunk and index.
    """

    layer: Layer
    slices: int
    lanes: int
    bank: int = 0
    first: int = 0

    @property
    def chunk_rows(self) -> int:
        return (1 << self.layer.index_bits) - 1

    @property
    def slice_rows(self) -> int:
        return self.layer.groups * self.layer.chunks * self.chunk_rows

    @property
    def last_lanes(self) -> int:
        return self.layer.width - (self.slices - 1) * self.lanes

    def facts(self) -> dict[str, int | None]:
        """The numbers that the hardware selects by layer. None means that any number will do."""
        has_more = self.slices > 1
        return {
            "bank": self.bank,
            "first": self.first,
            "before_first": self.first - 1,
            "chunk_rows": self.chunk_rows,
            "last_row": self.slice_rows - self.chunk_rows,
            "last_slot": self.layer.slots - 1,
            "slices": self.slices,
            "last_slice": self.slices - 1,
            "rows_to_next_slice": self.slice_rows if has_more else None,
            "top_lane": self.lanes - 1 if has_more else None,
            "last_top_lane": self.last_lanes - 1,
        }

    def words(self, lanes: int) -> Array:
        rows = self.layer.rows[:, :, 1:].reshape(self.slice_rows, -1)
        rows = np.pad(rows, [(0, 0), (0, self.lanes - self.last_lanes)])
        words = rows.reshape(len(rows), self.slices, -1).swapaxes(0, 1).reshape(-1, self.lanes)
        return np.pad(words, [(0, 0), (0, lanes - self.lanes)])


@dataclass
class _Bank:
    """Layers whose tables share a memory, because that takes fewer blocks."""

    members: list[Sliced] = field(default_factory=list)

    @property
    def lanes(self) -> int:
        return max(member.lanes for member in self.members)

    @property
    def entry_bits(self) -> int:
        return max(member.layer.entry_bits for member in self.members)

    def blocks(self, fpga: Fpga) -> int:
        depth = sum(member.slices * member.slice_rows for member in self.members)
        return fpga.rom_blocks(depth, self.lanes * self.entry_bits)


class Summer:
    def __init__(self, steps: Sequence[Step], fpga: Fpga, lanes: int, total_bits: int) -> None:
        summing = [(step.layer, step) for step in steps if step.layer]
        self.layers = [Sliced(layer, *slices_of(layer.width, lanes)) for layer, _ in summing]
        layers = [sliced.layer for sliced in self.layers]
        self.lanes = max(sliced.lanes for sliced in self.layers)
        self.banks = [self._memory(at, bank) for at, bank in enumerate(_banks(self.layers, fpga))]
        self.address_bits = max(bank.address_bits for bank in self.banks)
        self.row_bits = max(count_bits(sliced.slice_rows) for sliced in self.layers)
        self.code_bits = max(layer.code_bits for layer in layers)
        self.chunk_bits = max(layer.code_bits * layer.slots for layer in layers)
        self.index_bits = max(layer.index_bits for layer in layers)
        self.entry_bits = max(layer.entry_bits for layer in layers)
        self.terms = max(len(layer.terms) for layer in layers)
        self.slots = max(layer.slots for layer in layers)
        self.shifts = sorted({term.shift for layer in layers for term in layer.terms})
        self.subtracts = any(term.sign < 0 for layer in layers for term in layer.terms)
        # Sums may wrap round, since the finished total is known to fit.
        self.sum_bits = min(max(layer.sum_bits for layer in layers), total_bits)
        # A layer that is fed directly fills its list while the one before still reads its own.
        lengths, before = [_SHORTEST_LIST], 0
        for layer, step in summing:
            lengths.append(layer.chunks + max(LIST_SLACK + 1, 0 if step.reads else before + 1))
            before = layer.chunks
        self.marks_final = any(step.info.size > layer.width for layer, step in summing)
        width = self.chunk_bits + self.row_bits + 1 + self.marks_final
        purpose = "the chunks that are not zero, each as its codes, its first row and end marks"
        self.list = Memory("list", purpose, 1 << count_bits(max(lengths)), width)

    @property
    def memories(self) -> list[Memory]:
        return [*self.banks, self.list]

    @property
    def addend_bits(self) -> int:
        return min(self.entry_bits + self.shifts[-1], self.sum_bits)

    @property
    def _has_barrel_shifter(self) -> bool:
        """Whether lanes shift by any amount, which takes less logic than a choice among many."""
        return len(self.shifts) > _MOST_CHOSEN_SHIFTS

    @property
    def shift_bits(self) -> int:
        return count_bits(self.shifts[-1] + 1 if self._has_barrel_shifter else len(self.shifts))

    @property
    def term_shifts(self) -> list[list[int]]:
        """For each layer and term, what a lane is told about its shift."""
        told = int if self._has_barrel_shifter else self.shifts.index
        return [[told(term.shift) for term in sliced.layer.terms] for sliced in self.layers]

    @property
    def term_signs(self) -> list[list[int]]:
        return [[int(term.sign < 0) for term in sliced.layer.terms] for sliced in self.layers]

    def shifted(self, entry: str, told: str) -> str:
        if self._has_barrel_shifter:
            return f"{entry} << {told}"
        options = [f"{entry} << {shift}" if shift else entry for shift in self.shifts]
        return chosen(self.addend_bits, told, self.shift_bits, options)

    def each(self, fact: str) -> list[int | None]:
        return [sliced.facts()[fact] for sliced in self.layers]

    def by_layer(self, width: int, selector: str, options: Sequence[int | str | None]) -> str:
        return chosen(width, selector, count_bits(len(self.layers)), options)

    def by_term(self, width: int, stage: str, options: Sequence[Sequence[int | str]]) -> str:
        """Chooses by the layer and the term in a pipeline stage."""
        bits = count_bits(self.terms)
        longest = max(options, key=len)
        if all(list(some) == list(longest[: len(some)]) for some in options):
            return chosen(width, f"{stage}_term", bits, list(longest))
        each = [f"({chosen(width, f'{stage}_term', bits, list(some), 8)})" for some in options]
        return self.by_layer(width, f"{stage}_layer", each)

    def shifted_in(self, held: str, code: str) -> list[str]:
        """For each layer, the codes of a chunk once one more has joined those that are held."""
        found = []
        for layer in (sliced.layer for sliced in self.layers):
            bits, kept = layer.code_bits, layer.code_bits * (layer.slots - 1)
            parts = [resized(code, self.code_bits, bits)]
            parts += [f"{held}[{kept - 1}:0]"] if kept else []
            found.append(_filled(parts, bits + kept, self.chunk_bits))
        return found

    def masks(self, codes: str) -> list[str]:
        """For each layer, a bit per term that says whether its index is not zero."""
        found = []
        for layer in (sliced.layer for sliced in self.layers):
            read = [[bit for bit in _index(layer, term, codes) if bit] for term in layer.terms]
            parts = [
                "1'b0" if not bits else bits[0] if len(bits) == 1 else f"|{joined(bits)}"
                for bits in read
            ]
            found.append(_filled(parts, len(parts), self.terms))
        return found

    def indices(self, codes: str) -> list[list[str]]:
        """For each layer and term, the index."""
        return [
            [
                _filled([bit or "1'b0" for bit in bits], len(bits), self.index_bits)
                for bits in (_index(sliced.layer, term, codes) for term in sliced.layer.terms)
            ]
            for sliced in self.layers
        ]

    def entries(self, lane: int) -> list[str | None]:
        """For each bank, a lane's entry in the word that was read."""
        bits = self.entry_bits
        return [
            resized(f"{bank.name}_word", bank.field_bits, bits, at=lane * bank.field_bits)
            if lane * bank.field_bits < bank.width
            else None
            for bank in self.banks
        ]

    def _memory(self, at: int, bank: _Bank) -> Memory:
        words: list[Array] = []
        for member in bank.members:
            member.bank, member.first = at, sum(map(len, words))
            words.append(member.words(bank.lanes))
        names = ", ".join(member.layer.name for member in bank.members)
        purpose = f"the rows of {names}, as {bank.lanes} entries of {bank.entry_bits} bits a word"
        return Memory.holding(f"table{at}", purpose, np.concatenate(words), bank.entry_bits)


def _banks(layers: Sequence[Sliced], fpga: Fpga) -> list[_Bank]:
    banks: list[_Bank] = []
    for sliced in layers:
        alone = _Bank([sliced])
        saved = [
            bank.blocks(fpga) + alone.blocks(fpga) - _Bank([*bank.members, sliced]).blocks(fpga)
            for bank in banks
        ]
        if max(saved, default=0) > 0:
            banks[saved.index(max(saved))].members.append(sliced)
        else:
            banks.append(alone)
    return banks


def _index(layer: Layer, term: Term, codes: str) -> list[str | None]:
    """The bits of a term's index, lowest first. None is a zero."""
    return [
        None if plane is None else f"{codes}[{slot * layer.code_bits + plane}]"
        for slot in range(layer.slots)
        for plane in layer.digit_planes(term)
    ]


def _filled(parts: list[str], width: int, wanted: int) -> str:
    return joined([*parts, *([number(0, wanted - width)] if wanted > width else [])])
