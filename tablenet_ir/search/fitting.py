"""Finds designs whose finished programs keep to the limits on size.

The knapsack works on estimates. So each program is built and measured, and the room that the
knapsack is given is corrected by the difference. Nothing is returned that was not seen to fit.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

from tablenet_ir.ir.module import Module
from tablenet_ir.search.sizes import Sizes, sizes_of
from tablenet_ir.search.space import (
    BYTES,
    COST,
    DISTORTION,
    FLASH,
    PADDED,
    PREFERENCE,
    RAM,
    SCRATCH,
    Choice,
    Space,
)
from tablenet_ir.support.errors import TableNetError

_MOST_ATTEMPTS = 12  # for one design; the correction doubles with each, so few are needed
# RAM is ample once it lets a design reach 40 dB, or come this near to the best in any RAM.
_AMPLE_DISTORTION, _AMPLE_RAM = 1e-4, 1.25
SOLVER_SLACK = 1 + 1e-6  # lets the solver find the least distortion again


class TooLargeError(TableNetError):
    """No design keeps to the limits on size."""


@dataclass(frozen=True)
class Built:
    """A choice as a program, with the sizes that it takes."""

    choice: Choice
    module: Module
    sizes: Sizes


class Fitter:
    """`room` is what the layers may take in the columns of the space, by the latest measurement.

    Making a fitter fails if no program keeps to the limits.
    `enough` is a distortion that surely keeps the user's bound, so that no time is spent on less.
    """

    def __init__(self, space: Space, limits: Sizes, enough: float = 0.0) -> None:
        self.space, self.limits, self._ample = space, limits, max(enough, _AMPLE_DISTORTION)
        self._columns = {"budget": BYTES, "flash": FLASH, "ram": RAM}
        self._line_by_line = 0  # as in a program's header
        self._modules: dict[tuple[Choice, bool], Module] = {}
        self._built: dict[tuple[Choice, bool, int], Built] = {}
        self.room = self._room_by(self.smallest) if limits.limited else {}
        # The target's padding counts against the budget, unless nothing would fit then.
        if space.total(space.least(PADDED), PADDED) <= self.room.get(BYTES, math.inf):
            self._columns["budget"] = PADDED
            self.room = {PADDED if c == BYTES else c: room for c, room in self.room.items()}
        # What a program takes besides its layers, as a new search would first estimate it.
        self._overheads = {
            self._columns[name]: getattr(limits, name) - self.room[self._columns[name]]
            for name in limits.limited
        }

    @cached_property
    def smallest(self) -> Built:
        """A program that is known to fit. A search without limits seldom needs it."""
        return self._start()

    def build(self, choice: Choice, tuned: bool = True) -> Built:
        if (choice, tuned) not in self._modules:
            self._modules[choice, tuned] = self.space.build(choice, tuned)
        if (key := (choice, tuned, self._line_by_line)) not in self._built:
            module = self._modules[choice, tuned]
            if self._line_by_line:
                header = replace(module.header, line_by_line=self._line_by_line)
                module = replace(module, header=header)
            sizes = sizes_of(module, self.space.problem.target, self.limits)
            self._built[key] = Built(choice, module, sizes)
        return self._built[key]

    @property
    def size_column(self) -> int:
        """The column in which a smaller design is smaller, for these limits."""
        return FLASH if math.isfinite(self.limits.flash) else self._columns["budget"]

    def best(self, goal: int, distortion: float = math.inf) -> Choice | None:
        """The choice with the least of a column, among those that are estimated to fit."""
        return self.space.best(goal, self.room | {DISTORTION: distortion})

    def least_distortion(self) -> float:
        choice = self.space.best(DISTORTION, self.room) or self.smallest.choice
        return self.space.total(choice, DISTORTION)

    def _least_distortion(self, room: dict[int, float], fitting: Built) -> float:
        return self.space.total(self.space.best(DISTORTION, room) or fitting.choice, DISTORTION)

    def at(self, distortion: float, spare: float = 0.0) -> Built:
        """The cheapest design within a distortion; if that is out of reach, the most accurate.

        The share `spare` of its cost may then be added, for as much accuracy as that buys.
        """
        fitting, misses = None, 0
        for _ in range(_MOST_ATTEMPTS):
            found = self.build(self._cheapest(distortion, spare))
            if over := found.sizes.over(self.limits):
                self._tighten(found, over, 2**misses)
                misses += 1
                if found.choice == self.smallest.choice:
                    break  # tuning on the samples widened a constant
            elif fitting or misses or FLASH not in self.room:
                return self._better(found, fitting, distortion)
            else:
                # Code may have come out smaller than estimated. Spend what is left, once.
                fitting, self.room[FLASH] = found, self._room_by(found)[FLASH]
        return fitting or self.smallest

    def limits_for(self, choice: Choice) -> Sizes:
        """Limits under which a search would consider this choice, and find that it fits."""
        needed = {}
        for name in self.limits.limited:
            column = self._columns[name]
            estimate = self.space.total(choice, column) + self._overheads[column]
            needed[name] = max(getattr(self.build(choice).sizes, name), estimate)
        return Sizes(**needed)

    def _cheapest(self, distortion: float, spare: float) -> Choice:
        """With no limit on tables, their size counts against a design as it does by default."""
        goal = PREFERENCE if self.limits.limited in ([], ["ram"]) else COST
        reachable = max(distortion, self.least_distortion() * SOLVER_SLACK)
        choice = self.best(goal, reachable) or self.smallest.choice
        if not spare:
            return choice
        most = (1 + spare) * self.space.total(choice, goal)
        return self.space.best(DISTORTION, self.room | {goal: most}) or choice

    def _better(self, found: Built, other: Built | None, distortion: float) -> Built:
        def rank(built: Built) -> tuple[float, float]:
            excess = max(self.space.total(built.choice, DISTORTION) - distortion, 0)
            return excess, self.space.total(built.choice, COST)

        return min(found, other or found, key=rank)

    def _room_by(self, built: Built) -> dict[int, float]:
        """The room there is, if estimates always miss by as much as they do for this program."""
        room = {}
        for name in self.limits.limited:
            column, spare = (
                self._columns[name],
                getattr(self.limits, name) - getattr(built.sizes, name),
            )
            room[column] = self.space.total(built.choice, column) + spare
        return room

    def _tighten(self, built: Built, over: list[str], times: int) -> None:
        """Leave less room than this program was estimated at, by `times` its excess."""
        for name in over:
            column = self._columns[name]
            excess = getattr(built.sizes, name) - getattr(self.limits, name)
            estimate = min(self.space.total(built.choice, column), self.room[column])
            self.room[column] = estimate - times * excess

    def _start(self) -> Built:
        """A program that fits, with as little of it run line by line as the limit on RAM allows.

        Running line by line costs time, so the largest values go first, and only until RAM stops
        holding back the accuracy.
        """
        limits_ram = math.isfinite(self.limits.ram)
        tried: list[Built] = []
        fitting: list[tuple[float, int, Built]] = []
        for least in (0, *self.space.ram.sizes) if limits_ram else (0,):
            self._run_line_by_line(least)
            if found := self._smallest_that_fits(tried):
                room = self._room_by(found)
                with_limit = self._least_distortion(room, found)
                room.pop(self._columns["ram"], None)
                ample = max(_AMPLE_RAM * self._least_distortion(room, found), self._ample)
                fitting.append((max(with_limit, ample), least, found))
                if with_limit <= ample:
                    break
        if not fitting:
            raise TooLargeError(self._refusal(tried))
        _, least, found = min(fitting, key=lambda option: option[0])
        self._run_line_by_line(least)
        return found

    def _run_line_by_line(self, least: int) -> None:
        """Most of the RAM that the estimates count is then saved, so only scratch is weighed."""
        self._line_by_line, self._columns["ram"] = least, SCRATCH if least else RAM

    def _smallest_that_fits(self, tried: list[Built]) -> Built | None:
        """Tries the design with the least of each size, and adds those to `tried`."""
        space, limits, ram = self.space, self.limits, self._columns["ram"]
        extremes = [space.least(BYTES, COST)] if limits.limited in ([], ["budget"]) else []
        if not extremes:
            extremes = [space.least(FLASH, ram, COST), space.least(ram, FLASH, COST)]
            extremes += [space.least(BYTES, ram, COST)] * math.isfinite(limits.budget)
        for choice in extremes:
            tried.append(self.build(choice, tuned=False))
            if not tried[-1].sizes.over(limits):
                return tried[-1]
        # Several limits may leave room only between the extremes.
        for built in tried[-len(extremes) :] if len(limits.limited) > 1 else ():
            between = space.best(self.size_column, self._room_by(built))
            if between and not (found := self.build(between, tuned=False)).sizes.over(limits):
                return found
        return None

    def _refusal(self, tried: list[Built]) -> str:
        """Names the program that comes nearest. It is tried again whatever the limits are."""

        def distance(built: Built) -> tuple[int, float]:
            over = built.sizes.over(self.limits)
            ratios = (getattr(built.sizes, n) / max(getattr(self.limits, n), 1) for n in over)
            return len(over), math.prod(ratios)

        nearest = min(tried, key=distance).sizes
        over = nearest.over(self.limits)
        return (
            f"no design fits {self.limits.in_words(over)}; the smallest takes "
            f"{nearest.in_words(over)} ({nearest.as_flags(over)})"
        )
