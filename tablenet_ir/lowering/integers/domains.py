"""Finds, for each input that exact integers come from, the widest range that the program can take.

The integer part of the model is lowered again and again, with wider inputs each time, and the
verifier's own proof says whether it still fits 32 bits. The ranges start from the samples'.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from weakref import WeakKeyDictionary

from tablenet_ir.frontend import graph as g
from tablenet_ir.frontend.integers import Lookup, ToInteger
from tablenet_ir.frontend.selection import Compare, Gate
from tablenet_ir.frontend.topology import Topology
from tablenet_ir.ir.errors import RuleError
from tablenet_ir.ir.ports import Input
from tablenet_ir.ir.types import I32_MAX, I32_MIN, Scalar
from tablenet_ir.lowering.emitter import Emitter
from tablenet_ir.lowering.integers.nodes import FLOAT32_BITS, IntegerNodes, needs_table
from tablenet_ir.lowering.integers.plan import Plan
from tablenet_ir.quantize.calibration import Calibration
from tablenet_ir.support.errors import TableNetError

Range = tuple[int, int]
End = tuple[str, int]  # an input, and 0 for its least value or 1 for its greatest

# How large some tensors may grow: at least the first number, and so many times what was seen.
_SWITCH = 8, 2  # of a mask; sums of masks of several sizes have to fit one number
_TABLE_ARGUMENT = 2**10, 2  # of a function that needs a column for each integer
_FROM_FLOAT = 2**12, 4  # of a cast, which keeps the rest of float32's bits for the fraction
_FROM_COMPUTED_FLOAT = 2**8, 4  # the same where no input can be refused, so the cast saturates
_TO_FLOAT = 2**16, 16  # of integers that join floats, and take bits from them in a sum
_UNSEEN = 2**16  # what floats are taken to reach without samples: the range of binary16
_UNSEEN_TO_FLOAT = 2**24  # without samples they join float32 numbers, which hold this much

# A search lowers one model many times, and its ranges do not depend on the design.
_FOUND: WeakKeyDictionary[Calibration, WeakKeyDictionary[Topology, dict[str, Range]]]
_FOUND = WeakKeyDictionary()


def range_from_floats(plan: Plan, calibration: Calibration, name: str) -> Range:
    """What a tensor of integers that is computed from floats is held to."""
    topology = plan.topology
    node = topology.nodes.get(name)
    if isinstance(node, Compare):
        return 0, 1
    if isinstance(node, g.Reduce) and node.kind == "argmax":
        return 0, topology.graph.shapes[node.inputs[0]][node.axis - 1] - 1
    if name in topology.own_bits and not isinstance(node, ToInteger):
        top = 1 << topology.own_bits[name]
    elif stats := calibration.stats.get(name):
        if stats.peak > 2**FLOAT32_BITS:
            raise RuleError("it comes from floats beyond 2^24, where float32 skips integers")
        top = _allowance(calibration, name, _FROM_COMPUTED_FLOAT)
    else:
        top = _UNSEEN
    return -top, top


def _allowance(calibration: Calibration, name: str, limit: tuple[int, int]) -> int:
    stats = calibration.stats.get(name)
    seen = min(limit[1] * stats.peak, 2**FLOAT32_BITS) if stats else 0
    return max(limit[0], 1 << max(math.ceil(seen) - 1, 0).bit_length())


def find_domains(plan: Plan, calibration: Calibration) -> dict[str, Range]:
    """By tensor, the ranges of the inputs that cannot take every value of their type."""
    if not plan.exact:
        return {}
    known = _FOUND.setdefault(calibration, WeakKeyDictionary())
    if plan.topology not in known:
        search = _Search(plan, calibration)
        search.widen()
        known[plan.topology] = search.ranges
    ports = plan.topology.ports
    return {
        name: found
        for name, found in known[plan.topology].items()
        if ports[name].dtype.kind == "f" or found != _type_range(ports[name])
    }


def _type_range(port: g.Port) -> Range:
    scalar = Scalar.of(port.dtype)
    return max(scalar.min, I32_MIN), min(scalar.max, I32_MAX)


class _Search:
    def __init__(self, plan: Plan, calibration: Calibration) -> None:
        self.plan, self.calibration, self.topology = plan, calibration, plan.topology
        self.ranges = {name: self._seen(name) for name in self.topology.ports if name in plan.ports}
        wishes = list(self._wishes())
        self._watched = list(dict.fromkeys(name for name, _ in wishes))
        # A wish gives way as far as the samples themselves go beyond it.
        reached = self._reached(self.ranges)
        self._limits = [
            (name, min(low, reached[name][0]), max(high, reached[name][1]))
            for name, (low, high) in wishes
        ]

    def _seen(self, name: str) -> Range:
        stats, (least, greatest) = self.calibration.stats.get(name), self._whole_range(name)
        if stats is None:
            return 0, 1
        return max(math.floor(stats.low.min()), least), min(math.ceil(stats.high.max()), greatest)

    def _whole_range(self, name: str) -> Range:
        return _type_range(self.topology.ports[name])

    def _wishes(self) -> Iterator[tuple[str, Range]]:
        """The ranges that some tensors should keep to, besides that of 32 bits."""
        plan, nodes = self.plan, self.topology.graph.nodes

        def within(name: str, limit: tuple[int, int]) -> tuple[str, Range]:
            top = _allowance(self.calibration, name, limit)
            return name, (-top, top)

        rows = max((len(node.rows) for node in nodes if isinstance(node, Lookup)), default=0)
        from_float = max(_FROM_FLOAT[0], rows), _FROM_FLOAT[1]
        to_float = _TO_FLOAT if self.calibration.stats else (_UNSEEN_TO_FLOAT, 1)
        yield from (within(name, _SWITCH) for name in plan.switches)
        for node in nodes:
            if isinstance(node, Lookup):
                yield node.inputs[0], node.valid
            elif needs_table(node):
                yield within(node.inputs[0], _TABLE_ARGUMENT)
            elif isinstance(node, ToInteger) and node.inputs[0] not in plan.whole:
                yield within(node.name, from_float)
            elif node.name not in plan.exact:
                data = node.inputs[:1] if isinstance(node, Gate) else node.inputs
                yield from (within(name, to_float) for name in data if name in plan.exact)
        for port in self.topology.graph.outputs:
            if port.tensor in plan.exact and port.dtype.kind != "f":
                yield port.tensor, _type_range(port)

    def _reached(self, ranges: Mapping[str, Range]) -> dict[str, Range]:
        """The ranges of the watched tensors, or an error if some integer does not fit."""
        emit, shapes = Emitter(), self.topology.graph.shapes

        def declare(name: str, scalar: Scalar, shape: tuple[int, ...], held: Range) -> str:
            return emit.builder.add(Input(name, scalar, shape, accepts=held))

        def from_floats(name: str) -> str:
            held = range_from_floats(self.plan, self.calibration, name)
            return declare(emit.builder.fresh("%float"), Scalar("i", 32), shapes[name], held)

        for name, held in ranges.items():
            port = self.topology.ports[name]
            declare(f"%{port.name}", Scalar.of(port.dtype), port.shape, held)
        integers = IntegerNodes(emit, self.plan, from_floats)
        for name in (
            node.name for node in self.topology.graph.nodes if node.name in self.plan.exact
        ):
            try:
                integers.of(name)
            except RuleError as error:
                raise self._inexact(name, ranges, error) from None
        infos = {name: emit.info(integers.of(name)) for name in self._watched}
        return {name: (info.min, info.max) for name, info in infos.items()}

    def _inexact(self, name: str, ranges: Mapping[str, Range], error: RuleError) -> TableNetError:
        inputs = [f"{port!r} runs from {low} to {high}" for port, (low, high) in ranges.items()]
        where = f" where {' and '.join(inputs)}" if inputs else ""
        reason = "a step on the way can pass 32 bits" if "i32" in str(error) else error
        return TableNetError(
            f"the model's integer tensor {name!r} cannot be exact{where}: {reason}"
        )

    def _fits(self, ranges: Mapping[str, Range]) -> bool:
        try:
            reached = self._reached(ranges)
        except TableNetError:
            return False
        return all(low <= reached[n][0] and reached[n][1] <= high for n, low, high in self._limits)

    def _moved(self, ends: list[End], size: int) -> dict[str, Range]:
        """The ranges with these ends moved out to `-size` or `size - 1`."""
        ranges = dict(self.ranges)
        for name, side in ends:
            (low, high), (least, greatest) = ranges[name], self._whole_range(name)
            if side:
                ranges[name] = low, max(high, min(size - 1, greatest))
            else:
                ranges[name] = min(low, max(-size, least)), high
        return ranges

    def widen(self) -> None:
        """Move all ends out together by powers of two, and again without those that are stuck."""
        every = [(name, side) for name in self.ranges for side in (0, 1)]
        free, bits = every, -1
        while free:
            bits = self._furthest(free, bits, 32, lambda n: 1 << n)
            if bits >= 0:
                self.ranges = self._moved(free, 1 << bits)
            if bits == 31:
                break
            movable = [end for end in free if self._fits(self._moved([end], 1 << bits + 1))]
            free = movable if len(movable) < len(free) else []
        # A table's last row is seldom at a power of two, and an unsigned result stops at zero.
        has_rows = any(isinstance(n, Lookup) or needs_table(n) for n in self.topology.graph.nodes)
        for name, side in every:
            size = max(self.ranges[name][1] + 1 if side else -self.ranges[name][0], 0)
            beyond = 1 << size.bit_length() if has_rows else min(size + 1, 2)
            if size < 2**FLOAT32_BITS:
                size = self._furthest([(name, side)], size - 1, beyond, int)
                self.ranges = self._moved([(name, side)], size) if size >= 0 else self.ranges

    def _furthest(self, ends: list[End], good: int, bad: int, size: Callable[[int], int]) -> int:
        """The greatest number between `good` and `bad` at whose size the ends still fit."""
        while bad - good > 1:
            middle = (good + bad) // 2
            good, bad = (
                (middle, bad) if self._fits(self._moved(ends, size(middle))) else (good, middle)
            )
        return good
