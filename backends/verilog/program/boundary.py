"""Where the hardware starts and ends, and how a sample's codes lie in the bytes of a stream."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tablenet_ir.backends.interp import Interpreter
from tablenet_ir.ir import ops
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.ports import Input, Output
from tablenet_ir.ir.types import Info, Scalar
from tablenet_ir.support.arrays import Array


@dataclass(frozen=True)
class Segment:
    """The integer value `name`, and the port that it stands for. `op` converts, if one does."""

    name: str
    info: Info
    port: Input | Output
    op: ops.Quantize | ops.Dequantize | None = None


@dataclass(frozen=True)
class Stream:
    """A frame holds one sample: the segments in turn, each in row-major order.

    All codes have one type of 1, 2 or 4 bytes, and their lowest byte comes first.
    """

    segments: tuple[Segment, ...]

    @cached_property
    def dtype(self) -> np.dtype[np.integer]:
        infos = [segment.info for segment in self.segments]
        codes = Scalar.holding(min(i.min for i in infos), max(i.max for i in infos))
        return codes.dtype.newbyteorder("<")

    @property
    def code_bytes(self) -> int:
        return self.dtype.itemsize

    @property
    def is_signed(self) -> bool:
        return self.dtype.kind == "i"

    @property
    def frame_bytes(self) -> int:
        return self.code_bytes * sum(segment.info.size for segment in self.segments)

    def frames(self, codes: Sequence[Array]) -> Array:
        """`[samples, frame_bytes]` from an array for each segment."""
        rows = np.concatenate([x.reshape(len(x), -1) for x in codes], axis=1)
        return np.ascontiguousarray(rows, self.dtype).view(np.uint8)

    def codes(self, frames: Array) -> list[Array]:
        ends = np.cumsum([segment.info.size for segment in self.segments])
        parts = np.split(frames.view(self.dtype).astype(np.int32), ends[:-1], axis=1)
        return [x.reshape(-1, *s.info.shape) for x, s in zip(parts, self.segments, strict=True)]


class Boundary:
    """The two streams of a pruned module. Floats become codes, and codes floats, off the chip."""

    def __init__(self, module: Module) -> None:
        self.module = module
        self.inputs, self.outputs = Stream(_inputs(module)), Stream(_outputs(module))

    def input_frames(self, inputs: Sequence[Array]) -> Array:
        """The bytes to send for the module's inputs."""
        if not self.inputs.segments[0].name:
            return np.zeros((len(inputs[0]), 1), np.uint8)
        return self.inputs.frames(Interpreter(_returning(self.module, self.inputs))(inputs))

    def expected_frames(self, frames: Array) -> Array:
        """The bytes that have to come back for these, by the interpreter."""
        ports, conversions = [], {s.name for s in self.inputs.segments}
        for segment in self.inputs.segments:
            name, info = segment.name or self.module.inputs[0].name, segment.info
            ports.append(Input(name, Scalar("i", 32), info.shape, accepts=(info.min, info.max)))
        kept = [op for op in self.module.ops if op.name not in conversions]
        on_codes = replace(self.module, inputs=tuple(ports), ops=tuple(kept))
        interpreter = Interpreter(_returning(on_codes, self.outputs))
        return self.outputs.frames(interpreter(self.inputs.codes(frames)))

    def results(self, frames: Array) -> list[Array]:
        """The module's outputs from the bytes that came back."""
        results = self.outputs.codes(frames)
        for at, segment in enumerate(self.outputs.segments):
            if segment.op is not None:
                scale = self.module.scope.array(segment.op.scale).astype(np.float32)
                with np.errstate(over="ignore"):
                    results[at] = results[at].astype(np.float32) * scale
        return results


def _returning(module: Module, stream: Stream) -> Module:
    outputs = tuple(
        Output(segment.name, Scalar("i", 32), segment.info.shape, title=f"codes{at}")
        for at, segment in enumerate(stream.segments)
    )
    return replace(module, outputs=outputs).pruned()


def _inputs(module: Module) -> tuple[Segment, ...]:
    values, segments = module.scope.values, []
    for port in module.inputs:
        conversions = [o for o in module.ops if isinstance(o, ops.Quantize) and o.x == port.name]
        if module.use_counts[port.name] > len(conversions):
            segments.append(Segment(port.name, values[port.name], port))
        segments += [Segment(op.name, values[op.name], port, op) for op in conversions]
    # If no output depends on an input, one byte still has to ask for each result.
    return tuple(segments) or (Segment("", Info.integer((), 0, 0), module.inputs[0]),)


def _outputs(module: Module) -> tuple[Segment, ...]:
    segments = []
    for port in module.outputs:
        last = module.scope.statements[port.name]
        op = last if isinstance(last, ops.Dequantize) else None
        name = op.x if op else port.name
        segments.append(Segment(name, module.scope.values[name], port, op))
    return tuple(segments)
