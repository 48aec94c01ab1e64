"""Writes the body of a C function: blocks, fresh names and loops that never multiply.

An optimizer turns counters and sums of shifts back into products, which become library calls on
a core with no multiplier. `TN_KEEP` hides a variable's origin from it at no cost, so every
counter and every such sum passes through it.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from tablenet_ir.backends.c.code.memory import Buffer, View
from tablenet_ir.backends.c.code.syntax import DType, bare, c_type, plus, shifted
from tablenet_ir.support.arrays import Shape


@dataclass(frozen=True)
class Cursor:
    """A place in an array, `offset` elements past where the C variable `name` points.

    `strides` say how far the place moves in each of the loops that are still to be entered.
    Without a `dtype`, the variable is a plain offset and not a pointer. Where `lanes` elements
    share one item of the array, loops must advance by whole items. A pointer that is `in_flash`
    is declared with `TN_FLASH` and read through `TN_READ`.
    """

    name: str
    dtype: DType | None
    strides: Shape = ()
    offset: int = 0
    written: bool = False
    lanes: int = 1
    stem: str = "at"  # for the variables that follow it into loops
    room: int = 0  # items from the variable to the end of its array, at least
    in_flash: bool = False

    @property
    def item(self) -> str:
        """An expression for the item at this place."""
        return self._read(f"{self.name}[{self.offset // self.lanes}]")

    def item_at(self, index: str) -> str:
        """An expression for the item that lies `index` items past this place."""
        return self._read(f"({self.address})[{index}]")

    def _read(self, item: str) -> str:
        if not self.in_flash or self.dtype is None:
            return item
        return f"TN_READ({c_type(self.dtype)}, {item})"

    @property
    def address(self) -> str:
        return plus(self.name, self.offset) if self.name else str(self.offset)

    @property
    def declared(self) -> str:
        """The type, ready for a name to follow."""
        if self.dtype is None:
            return "size_t "
        qualifiers = "" if self.written else "const TN_FLASH " if self.in_flash else "const "
        return f"{qualifiers}{c_type(self.dtype)} *"

    def along(self, *strides: int) -> Cursor:
        return replace(self, strides=strides)

    def moved(self, elements: int) -> Cursor:
        return replace(self, offset=self.offset + elements)


class Code:
    """The lines of one function, for a core whose registers have `word_bits` bits.

    `parameters` are the pointers that the function takes. `bind` adds one for each new buffer.
    """

    def __init__(self, word_bits: int = 32) -> None:
        self.word_bits = word_bits
        self.lines: list[str] = []
        self.parameters: dict[Buffer, Cursor] = {}
        self._depth = 1
        self._names: Counter[str] = Counter()

    def line(self, text: str) -> None:
        self.lines.append("    " * self._depth + text)

    def directive(self, text: str) -> None:
        """Write a line for the preprocessor, which is not indented."""
        self.lines.append(text)

    def assembly(
        self,
        lines: Sequence[Sequence[str]],
        outputs: Sequence[str],
        inputs: Sequence[str],
        clobbered: Sequence[str],
    ) -> None:
        """Write one GNU `asm` statement, with each of `lines` on a line of C."""
        self.line("__asm__ volatile(")
        for instructions in lines:
            self.line('    "' + "".join(f"{instruction}\\n" for instruction in instructions) + '"')
        for part in (outputs, inputs, [f'"{name}"' for name in clobbered]):
            self.line(f"    : {', '.join(part)}".rstrip())
        self.line(");")

    @contextmanager
    def block(self, head: str, tail: str = "") -> Iterator[None]:
        self.line(f"{head} {{".lstrip())
        self._depth += 1
        yield
        self._depth -= 1
        self.line(f"}} {tail}".rstrip())

    def fresh(self, stem: str) -> str:
        """A name that this function has not used yet."""
        self._names[stem] += 1
        return f"{stem}{self._names[stem] if self._names[stem] > 1 else ''}"

    def let(self, declared: str, stem: str, value: str) -> str:
        """Declare a variable and give its name."""
        name, gap = self.fresh(stem), "" if declared[-1] in " *" else " "
        self.line(f"{declared}{gap}{name} = {bare(value)};")
        return name

    def keep(self, *names: str) -> None:
        """Hide from the optimizer how these variables got their values."""
        self.line(" ".join(f"TN_KEEP({name});" for name in names))

    def summand(self, value: str, shift: int | str, sign: int) -> str:
        """An operand worth `value << shift`, which is about to be added with this sign.

        Clang would turn the subtraction of a shifted value into a product with a negative number.
        """
        if sign > 0 or shift == 0:
            return shifted(value, shift)
        name = self.let("uint32_t", "moved", shifted(value, shift))
        self.keep(name)
        return name

    def times(self, name: str, factor: int, right: int = 0) -> str:
        """An expression for `(name >> right) * factor` that only shifts and adds.

        The lowest `right` bits of the variable must be zero.
        """
        bits = [bit for bit in range(factor.bit_length()) if factor >> bit & 1]
        parts = [shifted(name, bit - right) for bit in bits]
        if len(parts) == 1:
            return parts[0]
        total = self.let("uint32_t", "scaled", parts[-1])
        for part in parts[-2::-1]:
            self.keep(total)
            self.line(f"{total} += {bare(part)};")
        return total

    def bind(self, view: View, stem: str, written: bool = False) -> Cursor:
        """A cursor at the start of a view. Unless it is a constant, it becomes a parameter."""
        buffer = view.buffer
        if buffer.is_constant:
            start = Cursor(buffer.home, buffer.dtype, view.strides, view.offset, stem=stem)
            return replace(start, room=buffer.size, in_flash=buffer.in_flash)
        if buffer not in self.parameters:
            name = self.fresh(stem)
            self.parameters[buffer] = Cursor(
                name, buffer.dtype, written=written, stem=stem, room=buffer.size
            )
        return replace(self.parameters[buffer], strides=view.strides, offset=view.offset)

    def loops(
        self, shape: Shape, cursors: Sequence[Cursor], unroll: int = 1
    ) -> Iterator[list[Cursor]]:
        """Write loops over `shape` that move the cursors along their leading strides.

        The caller writes the body each time that this yields, with the cursors that it is given.
        There are about `unroll` copies of the body in a turn of the innermost loop.
        """
        axes = _merged(shape, cursors)
        rest = [replace(c, strides=c.strides[len(shape) :]) for c in cursors]
        yield from self._nest(axes, rest, unroll)

    def _nest(
        self, axes: list[tuple[int, Shape]], cursors: list[Cursor], unroll: int
    ) -> Iterator[list[Cursor]]:
        if not axes:
            yield cursors
            return
        (length, strides), inner = axes[0], axes[1:]
        copies = max(unroll // math.prod(n for n, _ in inner), 1)
        turns = length // copies if length >= 2 * copies else 0

        def bodies(start: list[Cursor], steps: range) -> Iterator[list[Cursor]]:
            for step in steps:
                moved = [c.moved(step * stride) for c, stride in zip(start, strides, strict=True)]
                yield from self._nest(inner, moved, unroll)

        if turns:
            with self._loop(turns, cursors, tuple(copies * n for n in strides)) as inside:
                yield from bodies(inside, range(copies))
        yield from bodies(cursors, range(turns * copies, length))

    @contextmanager
    def _loop(self, turns: int, cursors: list[Cursor], strides: Shape) -> Iterator[list[Cursor]]:
        """Write one loop, in which each cursor moves by its stride per turn.

        C forbids moving a pointer beyond the end of its array, even after the last turn. A pointer
        that would get there is instead computed in each turn from a counter.
        """
        steps = [stride // cursor.lanes for cursor, stride in zip(cursors, strides, strict=True)]
        inside, movers, followers = list(cursors), [], []
        counters: dict[int, Cursor] = {}
        for number, (cursor, step) in enumerate(zip(cursors, steps, strict=True)):
            if step == 0:
                continue
            name, room = self.fresh(cursor.stem), cursor.room - (turns - 1) * step
            inside[number] = replace(cursor, name=name, room=room)
            if cursor.dtype is None or step <= room:
                movers.append((inside[number], cursor.name or "0", step))
                continue
            if step not in counters:
                counters[step] = Cursor(self.fresh("i"), None)
                movers.append((counters[step], "0", step))
            followers.append((inside[number], f"{cursor.name} + {counters[step].name}"))
        movers = movers or [(Cursor(self.fresh("i"), None), "0", 1)]
        for mover, start, _ in movers:
            self.line(f"{mover.declared}{mover.name} = {start};")
        leader, start, step = min(movers, key=lambda mover: mover[2])
        end = str(turns * step)
        if start != "0":
            end = self.let(leader.declared, "end", f"{start} + {end}")
        with self.block("do", f"while ({leader.name} != {end});"):
            for follower, place in followers:
                self.line(f"{follower.declared}{follower.name} = {place};")
            yield inside
            self.line(" ".join(f"TN_STEP({mover.name}, {step});" for mover, _, step in movers))


def _merged(shape: Shape, cursors: Sequence[Cursor]) -> list[tuple[int, Shape]]:
    """Merge neighbouring axes that one loop can walk. Gives each loop's length and strides."""
    axes: list[tuple[int, Shape]] = []
    for axis, length in enumerate(shape):
        strides = tuple(cursor.strides[axis] for cursor in cursors)
        if axes and axes[-1][1] == tuple(length * stride for stride in strides):
            axes[-1] = (axes[-1][0] * length, strides)
        elif length > 1:
            axes.append((length, strides))
    return axes
