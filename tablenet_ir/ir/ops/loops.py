"""The ops that make a loop.

A loop has no brackets. Its *body* is every op that depends on one of its items or carried values,
so a program stays one list in which each value is defined before its use.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

import numpy as np

from tablenet_ir.ir import limits
from tablenet_ir.ir.errors import RuleError, require
from tablenet_ir.ir.ops.base import Op
from tablenet_ir.ir.schema import Bool, Int, MaybeInt, Value, Values
from tablenet_ir.ir.types import Info

if TYPE_CHECKING:
    from tablenet_ir.ir.scope import Scope

_MARK = Info.integer((), 0, 0)  # of `loop` and `loop.end`, whose results hold no data


@dataclass(frozen=True)
class LoopOp(Op):
    """An op that starts or ends a loop, or takes a value into it or out of it."""


@dataclass(frozen=True)
class Loop(LoopOp):
    """Starts a loop. Each turn has a position, which counts down if the loop runs in `reverse`."""

    mnemonic = "loop"
    turns: Int
    _: KW_ONLY
    reverse: Bool = False

    @property
    def positions(self) -> range:
        return range(self.turns)[:: -1 if self.reverse else 1]

    def infer(self, scope: Scope) -> Info:
        most = limits.MAX_TURNS
        require(1 <= self.turns <= most, f"a loop has from 1 to {most:,} turns", "turns")
        return _MARK


@dataclass(frozen=True)
class Entry(LoopOp):
    """Takes `x`, a value from outside, into a loop."""

    loop: Value
    x: Value

    def outside(self, scope: Scope) -> Info:
        require(self.x not in scope.loops, f"{self.x} is inside a loop, and loops do not nest", "x")
        return scope.values[self.x]


@dataclass(frozen=True)
class Item(Entry):
    """The part of `x` at the turn's position on axis 1."""

    mnemonic = "loop.item"

    def infer(self, scope: Scope) -> Info:
        turns, x = _loop(scope, self.loop, "loop").turns, self.outside(scope)
        require(
            x.shape[:1] == (turns,),
            f"{self.loop} has {turns} turns, so axis 1 must have that length, but {self.x} is {x}",
            "x",
        )
        return x.moved(x.shape[1:])


@dataclass(frozen=True, kw_only=True)
class Carry(Entry):
    """`x` in the first turn, and then what `loop.end` handed on from the turn before.

    An integer states its range. The body is checked on all of that range, and has to hand on a
    value within it. By induction, the proof then holds for any number of turns.
    """

    mnemonic = "loop.carry"
    min: MaybeInt = None
    max: MaybeInt = None

    def infer(self, scope: Scope) -> Info:
        x = self.outside(scope)
        if x.is_float:
            require(self.min is None and self.max is None, "a float has no min or max", "min")
            return x
        if self.min is None or self.max is None:
            raise RuleError("a carried integer needs min and max, its range in every turn")
        carried = Info.integer(x.shape, self.min, self.max)
        _check_carried(self.name, carried, self.x, x, "x")
        return carried


@dataclass(frozen=True)
class End(LoopOp):
    """Ends a loop. `parts` are the loop, and then each carried value with its next value."""

    mnemonic = "loop.end"
    parts: Values

    @property
    def loop(self) -> str:
        return self.parts[0]

    @property
    def handed(self) -> dict[str, str]:
        """For each carried value, the value that it takes in the next turn."""
        return dict(zip(self.parts[1::2], self.parts[2::2], strict=True))

    def infer(self, scope: Scope) -> Info:
        form = "loop.end takes the loop, and then each carried value followed by its next value"
        require(len(self.parts) % 2 == 1, form, "parts")
        body = (scope.statements[name] for name, loop in scope.loops.items() if loop == self.loop)
        carried = [op.name for op in body if isinstance(op, Carry)]
        require(
            sorted(carried) == sorted(self.parts[1::2]),
            f"{form}; {self.loop} carries {', '.join(carried) or 'nothing'}",
            "parts",
        )
        for name, following in self.handed.items():
            _check_carried(name, scope.values[name], following, scope.values[following], "parts")
        return _MARK


@dataclass(frozen=True)
class Exit(LoopOp):
    """Takes `x` out of the loop that `end` has ended."""

    end: Value
    x: Value

    def turns(self, scope: Scope) -> int:
        end = scope.statements[self.end]
        if not isinstance(end, End):
            raise RuleError(f"expected the result of loop.end, not {self.end}", "end")
        inside = scope.loops.get(self.x, end.loop)
        require(inside == end.loop, f"{self.x} is inside {inside}, not {end.loop}", "x")
        return _loop(scope, end.loop, "end").turns


@dataclass(frozen=True)
class Last(Exit):
    """`x` as it was in the last turn."""

    mnemonic = "loop.last"

    def infer(self, scope: Scope) -> Info:
        self.turns(scope)
        return scope.values[self.x]


@dataclass(frozen=True)
class Stack(Exit):
    """`x` of every turn, each at that turn's position on a new axis 1."""

    mnemonic = "loop.stack"

    def infer(self, scope: Scope) -> Info:
        x = scope.values[self.x]
        return x.moved((self.turns(scope), *x.shape))


def _loop(scope: Scope, name: str, field: str) -> Loop:
    loop = scope.statements[name]
    if not isinstance(loop, Loop):
        raise RuleError(f"expected the result of loop, not {name}", field)
    return loop


def _check_carried(name: str, carried: Info, given: str, value: Info, field: str) -> None:
    require(
        value.shape == carried.shape and value.is_float == carried.is_float,
        f"{name} is {carried}, but {given} is {value}",
        field,
    )
    require(
        np.all(carried.lo <= value.lo) and np.all(value.hi <= carried.hi),
        f"{given} runs from {value.min} to {value.max}, but {name} carries {carried.min} to "
        f"{carried.max}; clamp it first",
        field,
    )


def enclosing_loop(scope: Scope, op: Op) -> str | None:
    """The loop in whose turns an op runs, if any. Checks that the op may use its operands."""
    loops = set()
    if isinstance(op, Entry | End):
        loops.add(_loop(scope, op.loop, "loop" if isinstance(op, Entry) else "parts").name)
    for place, (spec, name) in enumerate(op.references()):
        is_mark = isinstance(scope.statements[name], Loop | End)
        takes_mark = isinstance(op, LoopOp) and place == 0
        require(takes_mark or not is_mark, f"{name} marks a loop, and holds no data", spec.name)
        if name in scope.loops and not isinstance(op, Exit):
            loop = scope.loops[name]
            require(
                loop not in scope.ends,
                f"{name} is inside {loop}, which has ended; take it out with loop.last or "
                "loop.stack",
                spec.name,
            )
            loops.add(loop)
    require(len(loops) <= 1, f"an op cannot be inside both {' and '.join(sorted(loops))}")
    require(loops.isdisjoint(scope.ends), f"{min(loops, default='')} has ended")
    return None if isinstance(op, End) else min(loops, default=None)
