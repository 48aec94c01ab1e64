"""Gathers the ops of each loop, for all that runs a program or generates code for it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

from tablenet_ir.ir import ops
from tablenet_ir.ir.builder import Builder
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.scope import Scope


class Computation(Protocol):
    """An op, or several that a backend runs as one."""

    @property
    def name(self) -> str: ...

    @property
    def uses(self) -> tuple[str, ...]: ...


C = TypeVar("C", bound=Computation)


@dataclass(frozen=True, eq=False)
class WholeLoop(Generic[C]):
    """All the parts of one loop. `body` is what a turn computes from the items and carries."""

    start: ops.Loop
    items: tuple[ops.Item, ...]
    carries: tuple[ops.Carry, ...]
    body: tuple[C, ...]
    end: ops.End
    exits: tuple[ops.Exit, ...]

    @property
    def inside(self) -> list[str]:
        """The values that each turn defines."""
        steps: tuple[Computation, ...] = (*self.items, *self.carries, *self.body)
        return [step.name for step in steps]

    @property
    def uses(self) -> tuple[str, ...]:
        """The names from outside that the loop reads."""
        own = {self.start.name, self.end.name, *self.inside}
        entries = (*self.items, *self.carries)
        parts: tuple[Computation, ...] = (*entries, *self.body, self.end, *self.exits)
        return tuple(dict.fromkeys(n for part in parts for n in part.uses if n not in own))


def with_whole_loops(scope: Scope, steps: Iterable[C]) -> list[C | WholeLoop[C]]:
    """The steps in an order to run them in, with each loop as one step in the place of its end.

    What stands among a loop's ops without depending on them thus runs once, before the loop.
    """
    inside: dict[str, list[C]] = defaultdict(list)  # by loop
    exits: dict[str, list[ops.Exit]] = defaultdict(list)  # by end
    outer: list[C] = []
    for step in steps:
        if step.name in scope.loops:
            inside[scope.loops[step.name]].append(step)
        elif isinstance(step, ops.Exit):
            exits[step.end].append(step)
        elif not isinstance(step, ops.Loop):
            outer.append(step)

    def whole(end: ops.End) -> WholeLoop[C]:
        start, parts = scope.statements[end.loop], inside[end.loop]
        assert isinstance(start, ops.Loop)
        items = tuple(step for step in parts if isinstance(step, ops.Item))
        carries = tuple(step for step in parts if isinstance(step, ops.Carry))
        body = tuple(step for step in parts if not isinstance(step, ops.Entry))
        return WholeLoop(start, items, carries, body, end, tuple(exits[end.name]))

    return [whole(step) if isinstance(step, ops.End) else step for step in outer]


def in_running_order(module: Module) -> Module:
    """The same program, with the ops of each loop next to each other."""

    def parts(step: ops.Op | WholeLoop[ops.Op]) -> tuple[ops.Op, ...]:
        if isinstance(step, ops.Op):
            return (step,)
        return (step.start, *step.items, *step.carries, *step.body, step.end, *step.exits)

    if not any(isinstance(op, ops.Loop) for op in module.ops):
        return module
    steps = with_whole_loops(module.scope, module.ops)
    return replace(module, ops=tuple(op for step in steps for op in parts(step)))


def unrolled(module: Module) -> Module:
    """A program without loops that gives the same bits. It has a copy of a body for each turn."""
    if not any(isinstance(op, ops.Loop) for op in module.ops):
        return module
    names, flat = Builder(module.scope.statements), list[ops.Op]()
    for step in with_whole_loops(module.scope, module.ops):
        flat += [step] if isinstance(step, ops.Op) else _turns(module.scope, names, step)
    return replace(module, ops=tuple(flat)).pruned()


def _turns(scope: Scope, names: Builder, loop: WholeLoop[ops.Op]) -> Iterator[ops.Op]:
    copies: dict[str, str] = {}  # of the body's values, in the latest turn

    def copy_of(name: str) -> str:
        return copies.get(name, name)

    carried = {carry.name: carry.x for carry in loop.carries}
    rows: dict[str, dict[int, str]] = {op.name: {} for op in loop.exits}
    for position in loop.start.positions:
        copies = {name: names.fresh(f"{name}.{position}") for name in loop.inside} | carried
        for item in loop.items:
            part = names.fresh(f"{item.name}.part")
            yield ops.Slice(part, item.x, axis=1, start=position, stop=position + 1)
            yield ops.Reshape(copies[item.name], part, shape=scope.values[item.name].shape)
        for op in loop.body:
            yield replace(op.renamed(copy_of), name=copies[op.name])
        for stack in (op for op in loop.exits if isinstance(op, ops.Stack)):
            row = rows[stack.name][position] = names.fresh(f"{stack.name}.{position}")
            yield ops.Reshape(row, copy_of(stack.x), shape=(1, *scope.values[stack.x].shape))
        carried = {name: copy_of(following) for name, following in loop.end.handed.items()}
    for result in loop.exits:
        if isinstance(result, ops.Stack):
            ordered = tuple(row for _, row in sorted(rows[result.name].items()))
            yield ops.Concat(result.name, ordered, axis=1)
        else:
            yield ops.Reshape(result.name, copy_of(result.x), shape=scope.values[result.x].shape)
