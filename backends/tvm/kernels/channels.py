"""Reorders a tensor from channels-last to one array per channel, and back.

The register kernel needs a channel's pixels side by side, so that a vector can hold many positions.
It works in 16-bit lanes, so a lane of these arrays has 16 bits too.
"""

from __future__ import annotations

from collections.abc import Callable

from tablenet_ir.backends.tvm.code.transposes import SEGMENT_BYTES, transposed
from tablenet_ir.backends.tvm.code.vectors import Expr, cast, joined, like, shuffle, view
from tablenet_ir.backends.tvm.code.writer import Flat, Numbers, Writer
from tablenet_ir.support.arrays import Array

_WORDS = SEGMENT_BYTES // 2  # in a segment


class SplitInput:
    """A scratch copy of a layer's input, with an array of `length` places for each channel.

    If `is_paired`, channels of one byte share an array in twos, which halves the work of copying.
    A load then gives the wanted channel in the low byte of each lane, and another in the high byte.
    """

    def __init__(self, w: Writer, channels: int, length: int, lanes: int, is_paired: bool) -> None:
        self._w, self._channels, self._lanes, self._pitch = w, channels, lanes, 2 * length
        self._sharing = 2 if is_paired else 1  # channels in an array
        self._bytes = w.scratch("planes", -(-channels // self._sharing) * self._pitch, "uint8")

    def address(self, channel: Expr | Array, place: Expr | Array) -> Expr:
        """The offset in bytes of a channel's place."""
        return channel // self._sharing * self._pitch + channel % self._sharing + 2 * place

    def load(self, address: Expr) -> Expr:
        return view(self._bytes.load(address, 2 * self._lanes), "uint16")

    def fill(self, x: Flat, sources: Numbers, first: Expr, vectors: Expr) -> None:
        """Copy so many vectors of places, from place `first` on, out of the channels-last `x`.

        `sources` says, for each place, at which offset in `x` its pixel starts.
        """
        w, step = self._w, _WORDS * self._sharing
        for channel, count in w.spans(self._channels, step):
            for vector in w.loop(vectors, "vector"):
                place = w.let("place", first + vector * self._lanes)
                loaded = [
                    x.load(sources.load(place + n) + channel, step) for n in range(self._lanes)
                ]
                rows = [joined(loaded[n::_WORDS]) for n in range(_WORDS)]
                as_words = view if self._sharing == 2 else cast
                columns = transposed(w, [as_words(row, "uint16") for row in rows])
                for n, column in zip(range(0, count, self._sharing), columns, strict=False):
                    self._bytes.store(self.address(channel + n, place), view(column, "uint8"))


class SplitOutput:
    """A scratch buffer for a layer's codes of type `dtype`, with `length` places for each channel.

    Codes of one byte take a 16-bit lane here, and pair up on their way out.
    """

    def __init__(self, w: Writer, channels: int, length: int, lanes: int, dtype: str) -> None:
        self._w, self._channels, self._length, self._dtype = w, channels, length, dtype
        self.is_wide = dtype == "int32"
        self._lanes = lanes // 2 if self.is_wide else lanes
        self._side = _WORDS // 2 if self.is_wide else _WORDS
        self._sharing = 2 if dtype.endswith("8") else 1
        self._codes = w.scratch("codes", channels * length, dtype if self.is_wide else "uint16")

    def store(self, channel: Expr, place: Expr, codes: Expr) -> None:
        self._codes.store(channel * self._length + place, codes)

    def join(
        self, destinations: Numbers, places: Expr, store: Callable[[Expr, Expr], None]
    ) -> None:
        """Put the pixels of so many places together, and pass each vector of channels to `store`.

        `destinations` says, for each place, at which offset its pixel belongs.
        """
        w, step = self._w, self._side * self._sharing
        for channel, count in w.spans(self._channels, step):
            for first in w.between(0, places, self._lanes):
                columns = [
                    self._column(channel, n, count, first) for n in range(0, step, self._sharing)
                ]
                for n, row in enumerate(transposed(w, columns)):
                    codes = w.let("codes", view(row, self._dtype))
                    for place in range(0, self._lanes, self._side):
                        lane = place * self._sharing
                        at = w.let("at", destinations.load(first + place + n) + channel)
                        store(at, shuffle([codes], range(lane, lane + count)))

    def _column(self, channel: Expr, n: int, count: int, place: Expr) -> Expr:
        """The codes of `channel + n`, or of its pair. Past `count` channels, the last repeats."""
        low, high = (
            self._codes.load((channel + min(k, count - 1)) * self._length + place, self._lanes)
            for k in (n, n + 1)
        )
        return low if self._sharing == 1 else (low & like(low, 255)) | (high << like(high, 8))
