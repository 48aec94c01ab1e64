"""Where the integer part of a program starts and ends, and how its values lie in `in` and `out`."""

from __future__ import annotations

import math
from dataclasses import dataclass

from tablenet_ir.backends.c.code.syntax import DType, storage
from tablenet_ir.ir import ops
from tablenet_ir.ir.figures import read_tables
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.ports import Input, Port
from tablenet_ir.ir.types import Info
from tablenet_ir.support.errors import TableNetError

Conversion = ops.Quantize | ops.Encode | ops.Dequantize
_FIX = "compile with --calib X --format fixed --entry i16"


@dataclass(frozen=True)
class Segment:
    """The integer value `name`, at `offset` in the codes, and the port that it stands for.

    The port's numbers lie at `float_offset` among the floats. `op` converts, if anything does.
    """

    name: str
    info: Info
    offset: int
    port: Port
    float_offset: int
    op: Conversion | None

    @property
    def span(self) -> slice:
        return slice(self.offset, self.offset + self.info.size)


@dataclass(frozen=True)
class Side:
    """The inputs or the outputs, one after the other in an array of one type."""

    segments: tuple[Segment, ...]
    floats: int

    @property
    def size(self) -> int:
        return sum(segment.info.size for segment in self.segments)

    @property
    def dtype(self) -> DType:
        infos = [segment.info for segment in self.segments]
        return storage(min(info.min for info in infos), max(info.max for info in infos))

    @property
    def bytes(self) -> int:
        return self.size * self.dtype.itemsize


def find_interface(module: Module) -> tuple[Side, Side]:
    """The input and the output side of a pruned module, or an error if floats lie between."""
    inputs, outputs = _inputs(module), _outputs(module)
    for table in read_tables(module):
        if table.entry.is_float:
            raise TableNetError(
                f"{table.name} has {table.entry} entries, and the C backend computes only with "
                f"integers; {_FIX}"
            )
    converted = {segment.name for segment in inputs.segments}
    used = [name for op in module.ops if op.name not in converted for name in op.uses]
    for name in (*used, *(segment.name for segment in outputs.segments)):
        if name in module.scope.values and module.scope.values[name].is_float:
            raise TableNetError(
                f"{name} is a float, and the C backend computes only with integers; {_FIX}"
            )
    return inputs, outputs


def _inputs(module: Module) -> Side:
    values = module.scope.values
    segments: list[Segment] = []
    offset = floats = 0
    for port in module.inputs:
        conversions = _conversions(module, port)
        names: list[tuple[str, Conversion | None]] = [(op.name, op) for op in conversions]
        is_read = module.use_counts[port.name] > len(conversions)
        if not port.scalar.is_float and is_read:
            names.insert(0, (port.name, None))
        for name, op in names:
            segments.append(Segment(name, values[name], offset, port, floats, op))
            offset += values[name].size
        floats += math.prod(port.shape)
    if not segments:
        # No output depends on an input; one element stands in, since C has no empty arrays.
        segments.append(Segment("", Info.integer((), 0, 0), 0, module.inputs[0], 0, None))
    return Side(tuple(segments), floats)


def _conversions(module: Module, port: Input) -> list[ops.Quantize | ops.Encode]:
    return [
        op
        for op in module.ops
        if isinstance(op, ops.Quantize | ops.Encode)
        and op.x == port.name
        and (port.scalar.is_float or isinstance(op, ops.Quantize))
    ]


def _outputs(module: Module) -> Side:
    segments: list[Segment] = []
    offset = 0
    for port in module.outputs:
        last = module.scope.statements[port.name]
        op = last if isinstance(last, ops.Dequantize) else None
        name = op.x if op else port.name
        info = module.scope.values[name]
        segments.append(Segment(name, info, offset, port, offset, op))
        offset += info.size
    return Side(tuple(segments), offset)
