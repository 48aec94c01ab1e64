"""The integer route from a sensor's readings, such as pixels or ADC counts, to input codes.

Every reading's code is worked out here, by the float arithmetic of `net_quantize_input`, and
written into a table. The route is therefore exact, and the chip neither multiplies nor uses floats.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tablenet_ir.backends.c.code.syntax import DType, storage
from tablenet_ir.backends.c.program.interface import Segment, Side
from tablenet_ir.backends.c.program.limits import value_limits
from tablenet_ir.ir import ops
from tablenet_ir.ir.ports import Input
from tablenet_ir.ir.scope import Scope
from tablenet_ir.support.arrays import Array, compact
from tablenet_ir.support.errors import TableNetError

_MOST_READINGS = 2**16
_MOST_CELLS = 2**22  # readings times channels
_DIRECT_ENTRIES = 256  # a table of this size is kept even if a searched one would be smaller
# A route that nobody asked for is left out if it is this large, or tells this few readings apart.
_MOST_UNASKED_BYTES, _MOST_UNASKED_CELLS, _FEWEST_UNASKED_READINGS = 4096, 2**18, 16
_NUMBER = r"[-+]?[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?"
_WHOLE = r"[-+]?[0-9]{1,9}"
_SPELLING = re.compile(rf"({_WHOLE})\.\.({_WHOLE})(?:=({_NUMBER})\.\.({_NUMBER}))?")


@dataclass(frozen=True)
class Sensor:
    """Readings from `first` to `last` stand for the model's numbers from `low` to `high`."""

    first: int
    last: int
    low: float
    high: float

    @classmethod
    def parse(cls, text: str) -> Sensor:
        """From "0..255=0..1", or from "0..1023" if the model takes the readings as they are."""
        if found := _SPELLING.fullmatch(text.replace(" ", "")):
            first, last = int(found[1]), int(found[2])
            low, high = float(found[3] or first), float(found[4] or last)
            is_finite = max(abs(low), abs(high)) <= float(np.finfo(np.float32).max)
            if 0 < last - first < _MOST_READINGS and is_finite:
                return cls(first, last, low, high)
        raise TableNetError(
            f"--raw takes a rising range of up to {_MOST_READINGS:,} whole readings and the "
            f"model's numbers for its two ends, as in 0..255=0..1, not {text!r}"
        )

    @property
    def count(self) -> int:
        return self.last - self.first + 1

    @property
    def dtype(self) -> DType:
        return storage(self.first, self.last)

    def numbers(self) -> Array:
        """The model's number for each reading."""
        steps = np.arange(self.count) * (self.high - self.low) / (self.count - 1)
        return np.asarray(self.low + steps, np.float32)


@dataclass(frozen=True, eq=False)
class Route:
    """The tables for one input, with a row for each channel that has its own scale.

    Each channel lasts for `run` elements, and then the next one follows. Without `starts`, a row of
    `codes` has a code for every reading. With it, the rows list the stretches of readings that
    share a code: where each starts, and its code. A row's length is then a power of two.
    """

    segment: Segment
    sensor: Sensor
    run: int
    codes: Array
    starts: Array | None

    @property
    def bytes(self) -> int:
        return self.codes.nbytes + (0 if self.starts is None else self.starts.nbytes)


def find_routes(scope: Scope, side: Side, asked: Sequence[str] = ()) -> dict[str, Route]:
    """The routes, by the end of their function's name: the input's number, if there are several.

    `asked` has one sensor for all the inputs, or one for each. With none, an input from 0 to 1 is
    taken to be bytes divided by 255, and another to be the readings themselves.
    """
    quantized = {n: s for n, s in enumerate(side.segments) if isinstance(s.op, ops.Quantize)}
    sensors = list(map(Sensor.parse, asked))
    if sensors and not quantized:
        raise TableNetError("--raw is for float inputs in fixed point, and this program has none")
    if len(sensors) not in (0, 1, len(quantized)):
        raise TableNetError(
            f"give --raw once, or once for each of the program's {len(quantized)} fixed-point "
            f"inputs, not {len(sensors)} times"
        )
    routes = {}
    for place, (number, segment) in enumerate(quantized.items()):
        suffix = str(number) if len(side.segments) > 1 else ""
        if sensors:
            sensor = sensors[place % len(sensors)]
            if (route := _route(scope, side, segment, sensor, _MOST_CELLS)) is None:
                raise TableNetError(
                    f"the input {segment.port.name} has too many different scales for a table of "
                    f"{sensor.count:,} readings; give --raw a shorter range"
                )
            routes[suffix] = route
        elif likely := _likely_sensor(scope, segment):
            route = _route(scope, side, segment, likely, _MOST_UNASKED_CELLS)
            if route and route.bytes <= _MOST_UNASKED_BYTES:
                routes[suffix] = route
    return routes


def _likely_sensor(scope: Scope, segment: Segment) -> Sensor | None:
    assert isinstance(segment.port, Input)
    low, high = value_limits(scope, segment)
    ends = [float(low.min()), float(high.max())]
    seen = segment.port.range or ends
    if 0 <= seen[0] < 0.5 < seen[1] <= 1:
        return Sensor(0, 255, 0.0, 1.0)
    first, last = round(min(*ends, *seen)), round(max(*ends, *seen))
    fits_16_bits = 0 <= first <= last < 2**16 or -(2**15) <= first <= last < 2**15
    if fits_16_bits and last - first + 1 >= _FEWEST_UNASKED_READINGS:
        return Sensor(first, last, first, last)
    return None


def _route(
    scope: Scope, side: Side, segment: Segment, sensor: Sensor, most_cells: int
) -> Route | None:
    """None if the channels times the readings exceed `most_cells`."""
    op = segment.op
    assert isinstance(op, ops.Quantize)
    numbers = [compact(scope.array(name)) for name in (op.scale, op.zero, op.min, op.max)]
    varying = np.broadcast_shapes(*(data.shape for data in numbers))
    # The channels are the axes from the first to the last along which a number varies.
    rank = max((axis + 1 for axis, length in enumerate(varying) if length > 1), default=0)
    trailing = segment.info.shape[len(segment.info.shape) - len(varying) :]
    channels = (*trailing[:rank], *varying[rank:])
    if math.prod(channels) * sensor.count > most_cells:
        return None
    scale, zero, low, high = (np.broadcast_to(n, channels).reshape(-1, 1) for n in numbers)
    with np.errstate(over="ignore"):
        rounded = np.rint(sensor.numbers() * scale.astype(np.float32)).astype(np.float64)
    codes = np.clip(rounded + zero, low, high).astype(side.dtype)
    direct = Route(segment, sensor, math.prod(trailing[rank:]), codes, None)
    if codes.size <= _DIRECT_ENTRIES:
        return direct
    return min(direct, _searched(direct), key=lambda route: route.bytes)


def _searched(direct: Route) -> Route:
    """The same route by stretches. Short rows repeat their last stretch."""
    changes = [np.r_[0, 1 + np.flatnonzero(row[1:] != row[:-1])] for row in direct.codes]
    length = 1 << (max(map(len, changes)) - 1).bit_length()
    places = np.stack([np.pad(row, (0, length - len(row)), "edge") for row in changes])
    starts = (places + direct.sensor.first).astype(direct.sensor.dtype)
    codes = np.take_along_axis(direct.codes, places, axis=1)
    return Route(direct.segment, direct.sensor, direct.run, codes, starts)
