"""Writes the logic of the parallel design, and puts registers into it where it grows deep."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from tablenet_ir.backends.verilog.code.syntax import joined, number, span, wrapped
from tablenet_ir.backends.verilog.kernels.parallel.numbers import Bit, Moment, Wire, Word
from tablenet_ir.support.arrays import Array

LEVELS_PER_CLOCK = 3  # adders, or the like, between one register and the next
_ENTRIES_PER_LINE = 4
_UNUSED_PER_NOTE = 64


class Netlist:
    """The statements of one module, in order.

    Each is placed at the earliest moment at which its operands are ready. An operand from an
    earlier stage is read through registers: `x_d2` is `x`, two clocks later.
    """

    def __init__(self) -> None:
        self._lines: list[str] = []
        self._prefix, self._title, self._counts = "", "", Counter[str]()
        self._unread: dict[str, set[int]] = {}

    def section(self, prefix: str, title: str) -> None:
        """The names that follow start with `prefix`. The title is written only if any follow."""
        self._prefix, self._title = prefix, f"\n  // {title}"

    def given(self, name: str, width: int) -> Word:
        """An input of the module. It is registered before any logic reads it."""
        self._unread[name] = set(range(width))
        return Word(name, width, Moment(0, LEVELS_PER_CLOCK))

    @staticmethod
    def after(bits: Iterable[Bit]) -> Moment:
        """When one more level of logic on these bits is ready."""
        moments = (bit.word.ready for bit in bits if isinstance(bit, Wire))
        stage, depth = max(moments, default=Moment(0, 0))
        return Moment(stage, depth + 1) if depth < LEVELS_PER_CLOCK else Moment(stage + 1, 1)

    def read(self, bits: Sequence[Bit], stage: int) -> str:
        """An expression for these bits, lowest first, as they are in a stage."""

        def run(item: tuple[int, Bit]) -> tuple[Word, int] | None:
            at, bit = item
            return (bit.word, bit.position - at) if isinstance(bit, Wire) else None

        parts = []
        for key, items in itertools.groupby(enumerate(bits), run):
            some = list(items)
            if key is None:
                value = sum(1 << at for at, (_, bit) in enumerate(some) if bit)
                parts.append(number(value, len(some)))
            else:
                word, offset = key
                name, first = self._delayed(word, stage), some[0][0] + offset
                self._unread[name] -= set(range(first, first + len(some)))
                parts.append(name if len(some) == word.width else _part(name, first, len(some)))
        return joined(parts)

    def wire(self, kind: str, width: int, value: str, ready: Moment) -> list[Bit]:
        word = self._word(kind, width, ready)
        self._lines.append(f"  wire {span(width)} {word.name} = {value};")
        return word.bits

    def adder(self, x: Sequence[Bit], y: Sequence[Bit], carry: Bit, ready: Moment) -> list[Bit]:
        """`x + y + carry`, in as many bits as each of `x` and `y` has.

        It is written as a subtraction, whose operands synthesis cannot swap. So `x` feeds the carry
        chain, and the logic that makes a bit of `y` can share the adder's LUT. The carry enters
        through an extra lowest bit, which also keeps adders in a row from being merged.
        """
        left, right = self.read([carry, *x], ready.stage), self.read([0, *y], ready.stage)
        return self.wire("sum", len(x) + 1, f"{left} - ~{right}", ready)[1:]

    def table(
        self, index: Sequence[Wire], entries: Array, width: int, ready: Moment, note: str = ""
    ) -> list[Bit]:
        """The lowest `width` bits of `entries[index]`. Those that never vary are constants."""
        word, selector = self._word("row", width, ready), self.read(index, ready.stage)
        name, values = word.name, (entries & ((1 << width) - 1)).tolist()
        remark = f"  // {note}" if note else ""
        self._lines.append(f"  wire {span(len(index))} {name}_at = {selector};{remark}")
        choice = _choice(f"{name}_at", [number(value, width) for value in values], indent=4)
        self._lines.append(f"  wire {span(width)} {name} =\n    {choice};")
        ones, varying = values[0], int(np.bitwise_or.reduce(entries ^ entries[0]))
        return [bit if varying >> at & 1 else ones >> at & 1 for at, bit in enumerate(word.bits)]

    def text(self) -> str:
        """The statements, and a note for lint tools on the bits that nothing reads."""
        unread = []
        for name, places in self._unread.items():
            for _, run in itertools.groupby(enumerate(sorted(places)), lambda p: p[1] - p[0]):
                some = [place for _, place in run]
                unread.append(_part(name, some[0], len(some)))
        notes = [
            wrapped(f"  wire unused{n} = &{{", ["1'b0", *unread[at : at + _UNUSED_PER_NOTE]], "};")
            for n, at in enumerate(range(0, len(unread), _UNUSED_PER_NOTE))
        ]
        heading = ["\n  // No result depends on these bits, and synthesis removes them."]
        return "\n".join([*self._lines, *(heading if notes else []), *notes])

    def _word(self, kind: str, width: int, ready: Moment) -> Word:
        if self._title:
            self._lines.append(self._title)
            self._title = ""
        stem = f"{self._prefix}_{kind}"
        name = f"{stem}{self._counts[stem]}"
        self._counts[stem] += 1
        self._unread[name] = set(range(width))
        return Word(name, width, ready)

    def _delayed(self, word: Word, stage: int) -> str:
        name = word.name
        for delay in range(1, stage - word.ready.stage + 1):
            earlier, name = name, f"{word.name}_d{delay}"
            if name not in self._unread:
                self._unread[earlier], self._unread[name] = set(), set(range(word.width))
                self._lines.append(f"  reg {span(word.width)} {name};")
                self._lines.append(f"  always @(posedge clk) if (advance) {name} <= {earlier};")
        return name


def _choice(index: str, entries: Sequence[str], indent: int) -> str:
    """`entries[index]` as a tree of choices, from the index's highest bit down.

    Of a `case`, yosys makes a memory and moves registers through it, which takes half as many LUTs
    again. Constants that are indexed take it twice as long to synthesize.
    """
    if len(entries) == 1:
        return entries[0]
    half = len(entries) // 2
    low, high = (_choice(index, some, indent + 2) for some in (entries[:half], entries[half:]))
    bit, line = f"{index}[{half.bit_length() - 1}]", "\n" + " " * indent
    if len(entries) <= _ENTRIES_PER_LINE:
        return f"({bit} ? {high} : {low})"
    return f"{bit}{line}? {high}{line}: {low}"


def _part(name: str, first: int, count: int) -> str:
    return f"{name}[{first}]" if count == 1 else f"{name}[{first + count - 1}:{first}]"
