"""Turns channels-last pixels into one plane per channel and back, 16 pixels at a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from tvm import tirx

from tablenet_ir.backends.tvm.code.calls import Tensor
from tablenet_ir.backends.tvm.code.vectors import (
    Expr,
    interleave,
    lanes_of,
    power_of_two,
    round_up,
    shuffle,
)
from tablenet_ir.backends.tvm.code.writer import Flat, Numbers, Writer

BLOCK = 16


@dataclass(frozen=True)
class Planes:
    """One plane per channel, `pitch` elements apart from `origin` on."""

    data: Flat
    pitch: int
    origin: Expr = 0

    @classmethod
    def for_tensor(cls, w: Writer, name: str, tensor: Tensor, pitch: int) -> Planes:
        channels = round_up(tensor.shape[-1], _channel_block(tensor.shape[-1]))
        return cls(w.scratch(name, channels * pitch, tensor.dtype), pitch)

    def load(self, channel: Expr, at: Expr, lanes: int) -> Expr:
        return self.data.load(self.origin + channel * self.pitch + at, lanes)

    def store(self, channel: Expr, at: Expr, value: Expr) -> None:
        self.data.store(self.origin + channel * self.pitch + at, value)


def _channel_block(channels: int) -> int:
    """The channels that move together. Planes exist for a whole number of such blocks."""
    return min(power_of_two(channels), BLOCK)


def split_channels(
    w: Writer, x: Flat, channels: int, sources: Numbers, pixels: Expr, planes: Planes
) -> None:
    """`sources` has the offset in `x` for each place in the first plane."""
    lanes = _channel_block(channels)
    for group in w.loop(-(-channels // lanes), "channels"):
        for block in w.loop(tirx.ceildiv(pixels, BLOCK), "pixels"):
            first = planes.origin + block * BLOCK
            rows = [x.load(sources.load(first + n) + group * lanes, lanes) for n in range(BLOCK)]
            for n, column in enumerate(_transposed(w, rows)):
                planes.store(group * lanes + n, block * BLOCK, column)


def join_channels(
    w: Writer,
    planes: Planes,
    channels: int,
    destinations: Numbers,
    pixels: Expr,
    store: Callable[[Expr, Expr], None],
) -> None:
    for channel, lanes in w.spans(channels, _channel_block(channels)):
        for block in w.loop(tirx.ceildiv(pixels, BLOCK), "pixels"):
            first = block * BLOCK
            columns = [planes.load(channel + n, first, BLOCK) for n in range(power_of_two(lanes))]
            for n, row in enumerate(_transposed(w, columns)):
                exact = row if lanes_of(row) == lanes else shuffle([row], range(lanes))
                store(w.let("at", destinations.load(first + n) + channel), exact)


def _transposed(w: Writer, rows: list[Expr]) -> list[Expr]:
    """A matrix whose sides are powers of two, by one riffle shuffle per bit of a row's number."""
    height, vectors = len(rows), [w.let("row", row) for row in rows]
    for _ in range(height.bit_length() - 1):
        half, lanes = len(vectors) // 2, lanes_of(vectors[0])
        parts = [range(lanes)] if lanes < BLOCK else [range(lanes // 2), range(lanes // 2, lanes)]
        vectors = [
            w.let("mixed", interleave(first, second, part))
            for first, second in zip(vectors[:half], vectors[half:], strict=True)
            for part in parts
        ]
    lanes = lanes_of(vectors[0])
    if lanes == height:
        return vectors
    starts = range(0, lanes, height)
    return [shuffle([vector], range(at, at + height)) for vector in vectors for at in starts]
