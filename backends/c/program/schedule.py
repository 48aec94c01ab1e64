"""The body of the entry function: its calls, the loops around them, and where buffers lie."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from tablenet_ir.backends.arena import Arena, plan_arena
from tablenet_ir.backends.c.code.memory import Buffer
from tablenet_ir.backends.c.code.unit import Unit

_ALIGNMENT_BYTES = 4
_ADDRESS = "$address"


class Schedule:
    """Follows a unit as its steps are added, and keeps what lies between them."""

    def __init__(self, unit: Unit) -> None:
        self.unit = unit
        self._statements: dict[int, list[tuple[str, Buffer | None]]] = defaultdict(list)
        self._held: dict[int, list[Buffer]] = defaultdict(list)
        self._replaceable: dict[Buffer, tuple[range, Sequence[Buffer]]] = {}

    def line(self, text: str) -> None:
        """A statement that comes before the next step. Braces set the indentation."""
        self._statements[len(self.unit.steps)].append((text, None))

    def pointer(self, declaration: str, buffer: Buffer) -> None:
        """Declare a pointer to the start of a buffer, whose address is not known yet."""
        self._statements[len(self.unit.steps)].append((f"{declaration} = {_ADDRESS};", buffer))

    @contextmanager
    def holding(self, buffers: Sequence[Buffer]) -> Iterator[None]:
        """Keep these buffers through all the steps inside, as the turns of a loop need."""
        first = len(self.unit.steps)
        yield
        for number in range(first, len(self.unit.steps)):
            self._held[number] += buffers

    @contextmanager
    def repeating(self, buffers: Sequence[Buffer]) -> Iterator[None]:
        """Like `holding`, and also keeps whatever the steps inside share with earlier ones."""
        first, kept = len(self.unit.steps), list(buffers)
        with self.holding(kept):
            yield
            earlier, inside = self._touched(0, first), self._touched(first, len(self.unit.steps))
            kept += [buffer for buffer in inside if buffer in earlier]

    def _touched(self, first: int, stop: int) -> dict[Buffer, None]:
        steps = range(first, stop)
        return {b: None for n in steps for b in (*self.unit.steps[n][1], *self._held[n])}

    @contextmanager
    def replacing(self, written: Buffer, read: Sequence[Buffer]) -> Iterator[None]:
        """Say that the steps inside read each element of `read` only to write that of `written`.

        If one of those buffers is not needed afterwards, the result takes its place.
        """
        first = len(self.unit.steps)
        yield
        self._replaceable[written] = range(first, len(self.unit.steps)), read

    def arena(self) -> Arena[Buffer]:
        """A place for each buffer that has no home of its own."""
        used = [(*buffers, *self._held[n]) for n, (_, buffers) in enumerate(self.unit.steps)]
        last_use = {buffer: number for number, buffers in enumerate(used) for buffer in buffers}
        sharing: dict[Buffer, Buffer] = {}
        for written, (steps, read) in self._replaceable.items():
            finished = (b for b in read if not b.home and last_use.get(b) in steps)
            if (first := next(finished, None)) is not None:
                sharing[written] = sharing.get(first, first)
        used = [tuple(sharing.get(buffer, buffer) for buffer in buffers) for buffers in used]
        sizes = {b: b.size * b.dtype.itemsize for step in used for b in step if not b.home}
        arena = plan_arena(used, sizes, _ALIGNMENT_BYTES)
        shared = {written: arena.offsets[owner] for written, owner in sharing.items()}
        return Arena(arena.offsets | shared, arena.size)

    def body(self, names: Mapping[str, str], address: Callable[[Buffer], str]) -> list[str]:
        """The statements. `names` gives each step's function, and `address` each buffer's place."""
        statements = []
        for number in range(len(self.unit.steps) + 1):
            for text, buffer in self._statements[number]:
                statements.append(text.replace(_ADDRESS, address(buffer)) if buffer else text)
            for step, buffers in self.unit.steps[number : number + 1]:
                statements.append(f"{names[step]}({', '.join(map(address, buffers))});")
        lines, depth = [], 0
        for text in statements:
            depth -= text.startswith("}")
            lines.append("    " * depth + text)
            depth += text.endswith("{")
        return lines
