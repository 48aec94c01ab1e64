"""Single layers with random weights, for measuring one kernel at a time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from tablenet_ir.ir import ops
from tablenet_ir.ir.builder import Builder
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.ports import Input, Output
from tablenet_ir.ir.recipes import Linear
from tablenet_ir.ir.sums import emit_sum, plane_terms
from tablenet_ir.ir.types import Scalar
from tablenet_ir.support.arrays import Array


@dataclass(frozen=True)
class Case:
    """A layer on a square image of `side` pixels, with a square kernel and the same padding."""

    side: int
    channels: int
    outputs: int
    kernel: int = 1
    form: Literal["sliding", "overlap", "depthwise"] = "sliding"
    stride: int = 1
    bits: int = 8
    planes: int = 4
    chunk: int = 1
    peak: int = 2000
    zeros: float = 0.5

    @property
    def _input(self) -> Scalar:
        return Scalar("u", 8 if self.bits <= 8 else 16)

    def module(self) -> Module:
        builder, taps = Builder(), self.kernel**2
        x = builder.add(Input("%x", self._input, (self.side, self.side, self.channels)))
        groups = self.channels if self.form == "depthwise" else 1
        kernel, pad = (self.kernel,) * 2, (self.kernel // 2,) * 4
        shape = (self.outputs * taps, self.channels)
        if self.form != "overlap":
            shape = (self.outputs, taps * self.channels // groups)
            if taps > 1:
                stride = (self.stride,) * 2
                x = builder.add(
                    ops.Window("%w", x, kernel=kernel, stride=stride, pad=pad, groups=groups)
                )
        weights = np.random.default_rng(0).normal(0, 0.3, shape).clip(-1, 1).astype(np.float32)
        table = Linear(
            "@t",
            None,
            builder.const("@w", weights),
            chunk=(self.chunk,),
            planes=self.planes,
            groups=groups,
            zeros=self.zeros,
            scale=self.peak / (self.chunk * (2**self.planes - 1)),
        )
        y = emit_sum(builder, "%l", x, plane_terms(builder.add(table), self.bits, self.planes))
        if self.form == "overlap":
            y = builder.add(ops.OverlapAdd("%o", y, kernel=kernel, pad=pad))
        y = builder.add(ops.Clamp("%c", builder.add(ops.Shr("%s", y, 6)), min=0, max=255))
        # One pixel is enough to keep the layer alive, and costs nothing to return.
        y = builder.add(ops.Reshape("%flat", y, shape=(builder.scope.values[y].size,)))
        y = builder.add(ops.Slice("%y", y, axis=1, start=0, stop=1))
        return builder.finish([Output(y, Scalar("i", 32), (1,))])

    def samples(self, count: int) -> Array:
        rng, shape = np.random.default_rng(1), (count, self.side, self.side, self.channels)
        codes = rng.integers(0, 2**self.bits, shape, self._input.dtype)
        return np.asarray(codes * (rng.random(shape, np.float32) >= self.zeros))
