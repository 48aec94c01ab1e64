"""Reorders a tensor from channels-last to one array per channel, and back.

The register kernel needs a channel's pixels side by side, so that a vector can hold many positions.
The reordering transposes blocks of 16 pixels by up to 16 channels in registers.
"""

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

BLOCK = 16  # pixels that are transposed at a time


@dataclass(frozen=True)
class ByChannel:
    """A buffer with one array per channel. They start at `origin`, `pitch` elements apart."""

    data: Flat
    pitch: int
    origin: Expr = 0

    @classmethod
    def for_tensor(cls, w: Writer, name: str, tensor: Tensor, pitch: int) -> ByChannel:
        """A scratch buffer with `pitch` elements for each channel of the tensor."""
        channels = round_up(tensor.shape[-1], _channel_block(tensor.shape[-1]))
        return cls(w.scratch(name, channels * pitch, tensor.dtype), pitch)

    def load(self, channel: Expr, at: Expr, lanes: int) -> Expr:
        return self.data.load(self.origin + channel * self.pitch + at, lanes)

    def store(self, channel: Expr, at: Expr, value: Expr) -> None:
        self.data.store(self.origin + channel * self.pitch + at, value)


def _channel_block(channels: int) -> int:
    """How many channels are transposed together. Buffers are padded to a multiple of this."""
    return min(power_of_two(channels), BLOCK)


def split_channels(
    w: Writer, x: Flat, channels: int, sources: Numbers, pixels: Expr, by_channel: ByChannel
) -> None:
    """Copy `pixels` pixels of the channels-last `x` into `by_channel`.

    `sources` says, for each place in a channel's array, at which offset in `x` its pixel starts.
    """
    lanes = _channel_block(channels)
    for group in w.loop(-(-channels // lanes), "channels"):
        for block in w.loop(tirx.ceildiv(pixels, BLOCK), "pixels"):
            first = by_channel.origin + block * BLOCK
            rows = [x.load(sources.load(first + n) + group * lanes, lanes) for n in range(BLOCK)]
            for n, column in enumerate(_transposed(w, rows)):
                by_channel.store(group * lanes + n, block * BLOCK, column)


def join_channels(
    w: Writer,
    by_channel: ByChannel,
    channels: int,
    destinations: Numbers,
    pixels: Expr,
    store: Callable[[Expr, Expr], None],
) -> None:
    """Put `pixels` pixels together again, and pass each vector of channels to `store`.

    `destinations` says, for each place in a channel's array, at which offset its pixel belongs.
    """
    for channel, lanes in w.spans(channels, _channel_block(channels)):
        for block in w.loop(tirx.ceildiv(pixels, BLOCK), "pixels"):
            first = block * BLOCK
            columns = [
                by_channel.load(channel + n, first, BLOCK) for n in range(power_of_two(lanes))
            ]
            for n, row in enumerate(_transposed(w, columns)):
                exact = row if lanes_of(row) == lanes else shuffle([row], range(lanes))
                store(w.let("at", destinations.load(first + n) + channel), exact)


def _transposed(w: Writer, rows: list[Expr]) -> list[Expr]:
    """Transpose a matrix of vectors whose sides are powers of two.

    Each round interleaves the first half of the rows with the second, as a riffle shuffles cards.
    After one round for each bit of the height, every column has become a row.
    """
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
