"""The interpreter: the definition of every op, in NumPy.

Integers are int32, which the verifier has proved wide enough, and floats are float32.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from tablenet_ir.backends.base import Backend, Engine
from tablenet_ir.ir import ops
from tablenet_ir.ir.loops import WholeLoop, with_whole_loops
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.types import I32_MIN
from tablenet_ir.support.arrays import Array

_ELEMENTS_PER_STEP = 2**21  # of the largest value; this bounds memory on large batches
_ELEMENTS_IN_CACHE = 2**16


class Interpreter:
    """Runs a module on arrays with the samples on axis 0."""

    def __init__(self, module: Module) -> None:
        self.module, self.scope = module, module.scope
        read = {op.table for op in module.ops if isinstance(op, ops.Gather)}
        self.rows = {name: self.scope.sum_table(name).expand() for name in read}
        self.step = max(_ELEMENTS_PER_STEP // max(v.size for v in self.scope.values.values()), 1)
        self._work = with_whole_loops(self.scope, module.ops)

    def __call__(self, inputs: Sequence[Array]) -> list[Array]:
        count, ports = len(inputs[0]), self.module.outputs
        outputs = [np.empty((count, *port.shape), self._dtype(port.name)) for port in ports]
        for first in range(0, count, self.step):
            part = slice(first, first + self.step)
            for name, value in self.trace([x[part] for x in inputs], in_loops=False):
                for port, output in zip(ports, outputs, strict=True):
                    if port.name == name:
                        output[part] = value
        return outputs

    def trace(self, inputs: Sequence[Array], in_loops: bool = True) -> Iterator[tuple[str, Array]]:
        """Every value in order, for all the samples at once.

        A value inside a loop comes as `loop.stack` would give it, and only with `in_loops`.
        """
        ports = zip(self.module.inputs, inputs, strict=True)
        live = {port.name: x.astype(self._dtype(port.name)) for port, x in ports}
        yield from list(live.items())
        last_use = {name: step for step in self._work for name in step.uses}
        for step in self._work:
            with np.errstate(all="ignore"):
                if isinstance(step, WholeLoop):
                    found = self._run_loop(step, live, len(inputs[0]), in_loops)
                else:
                    found = {step.name: self._evaluate(step, live, len(inputs[0]))}
            yield from found.items()
            live |= found
            for name in (*found, *step.uses):
                if last_use.get(name, step) is step:
                    live.pop(name, None)

    def _run_loop(
        self, loop: WholeLoop[ops.Op], outer: dict[str, Array], count: int, in_loops: bool
    ) -> dict[str, Array]:
        """The values that leave a loop, after those inside it if they are asked for."""
        stacked = {name: name for name in loop.inside if in_loops}
        stacked |= {op.name: op.x for op in loop.exits if isinstance(op, ops.Stack)}
        found = {
            name: np.empty((count, loop.start.turns, *self.scope.values[x].shape), self._dtype(x))
            for name, x in stacked.items()
        }
        live, handed = dict(outer), loop.end.handed
        carried = {carry.name: outer[carry.x] for carry in loop.carries}
        for position in loop.start.positions:
            live |= carried
            for item in loop.items:
                live[item.name] = outer[item.x][:, position]
            for op in loop.body:
                live[op.name] = self._evaluate(op, live, count)
            for name, x in stacked.items():
                found[name][:, position] = live[x]
            carried = {name: live[following] for name, following in handed.items()}
        return found | {op.name: live[op.x] for op in loop.exits if isinstance(op, ops.Last)}

    def _dtype(self, name: str) -> type[np.float32 | np.int32]:
        return np.float32 if self.scope.values[name].is_float else np.int32

    def _evaluate(self, op: ops.Op, live: dict[str, Array], count: int) -> Array:
        def get(operand: str | int | float) -> Array:
            """A value as it is; a number or constant in the type of the result."""
            if isinstance(operand, str) and operand in live:
                return live[operand]
            return self.scope.array(operand).astype(self._dtype(op.name))

        result: Array
        match op:
            case ops.Index():
                result = self._index(op, get(op.x))
            case ops.Gather():
                result = self._gather(op, get(op.index), get(op.start or 0))
            case ops.Map():
                table, x = self.scope.map_table(op.table), get(op.x)
                counter = np.arange(x[0].size).reshape(x.shape[1:]) % len(table.data)
                result = table.data[counter, x - table.first]
            case ops.Add():
                result = get(op.x) + get(op.y)
            case ops.Sub():
                result = get(op.x) - get(op.y)
            case ops.Min():
                result = np.minimum(get(op.x), get(op.y))
            case ops.Max():
                result = np.maximum(get(op.x), get(op.y))
            case ops.Shl():
                x, amount = get(op.x), get(op.amount).astype(np.int32)
                result = np.ldexp(x, amount) if x.dtype.kind == "f" else x << amount
            case ops.Shr():
                result = get(op.x) >> get(op.amount)
            case ops.Clamp():
                result = np.minimum(np.maximum(get(op.x), get(op.min)), get(op.max))
            case ops.ReduceSum():
                result = np.add.accumulate(get(op.x), op.axis).take([-1], op.axis)
            case ops.ReduceMax():
                result = get(op.x).max(op.axis, keepdims=True)
            case ops.ArgMax():
                result = get(op.x).argmax(op.axis, keepdims=True)
            case ops.PoolMax():
                lowest = -np.inf if get(op.x).dtype.kind == "f" else I32_MIN
                result = functools.reduce(np.maximum, op.geometry.views(get(op.x), lowest))
            case ops.PoolSum():
                result = functools.reduce(np.add, op.geometry.views(get(op.x)))
            case ops.Reshape():
                result = get(op.x).reshape(count, *op.shape)
            case ops.Transpose():
                result = get(op.x).transpose(op.order)
            case ops.Concat():
                result = np.concatenate([get(part) for part in op.parts], op.axis)
            case ops.Slice():
                result = get(op.x).take(range(op.start, op.stop, op.step), op.axis)
            case ops.Take():
                result = get(op.x).take(self.scope.array(op.positions), op.axis)
            case ops.Pad():
                margins = [(0, 0), *zip(op.before, op.after, strict=True)]
                result = np.pad(get(op.x), margins, constant_values=get(op.fill))
            case ops.Broadcast():
                result = np.repeat(get(op.data)[None], count, axis=0)
            case ops.Window():
                result = op.geometry.window(get(op.x), op.groups, get(op.fill))
            case ops.OverlapAdd():
                result = op.geometry.overlap_add(get(op.x), op.groups)
            case ops.Quantize():
                code = np.rint(self._convert(get(op.x), op.scale)).astype(np.float64) + get(op.zero)
                result = np.clip(code, get(op.min), get(op.max))
            case ops.Dequantize():
                result = self._convert(get(op.x), op.scale)
            case ops.Round():
                result = np.rint(np.nan_to_num(get(op.x))).clip(-ops.ROUND_LIMIT, ops.ROUND_LIMIT)
            case ops.Encode():
                result = op.minifloat.encode(get(op.x).astype(np.float32), op.shift)
            case _:
                raise NotImplementedError(op.mnemonic)
        return np.asarray(result).astype(self._dtype(op.name), copy=False)

    def _convert(self, x: Array, scale: str | int | float) -> Array:
        """The one product that data takes part in, at the function's boundary."""
        return np.asarray(x.astype(np.float32) * self.scope.array(scale).astype(np.float32))

    def _index(self, op: ops.Index, x: Array) -> Array:
        partition = self.scope.sum_table(op.table).partition
        digits = partition.digits(x, op.plane, op.planes or partition.planes).reshape(
            -1, partition.inputs
        )
        if partition.chunks == partition.inputs and partition.widths is None:
            return digits.reshape(x.shape)  # each digit is an index by itself
        index = np.zeros((len(digits), partition.chunks), np.int32)
        for elements, bits, shifts in zip(
            partition.elements.T, partition.bits.T, partition.shifts.T, strict=True
        ):
            mask = ((1 << bits) - 1).astype(np.int32)
            index |= (digits.take(elements, axis=1) & mask) << shifts.astype(np.int32)
        return index.reshape(*x.shape[:-1], -1)

    def _gather(self, op: ops.Gather, index: Array, start: Array) -> Array:
        partition, rows = self.scope.sum_table(op.table).partition, self.rows[op.table]
        groups, height, width = rows.shape
        first_rows = np.arange(0, groups * height, height)[:, None] + partition.offsets[:-1]
        indices, rows = index.reshape(-1, groups, partition.chunks), rows.reshape(-1, width)
        total = np.empty((len(indices), groups * width), start.dtype)
        total[:] = start
        if start.dtype.kind != "f" and indices.size * width <= _ELEMENTS_IN_CACHE:
            # Integers add up in any order. One call is quicker for the small sums of a loop.
            fetched = rows.take((indices + first_rows).reshape(-1, partition.chunks).T, axis=0)
            total += fetched.sum(axis=0, dtype=np.int32).reshape(total.shape)
            return total.reshape(*index.shape[:-1], -1)
        block = max(_ELEMENTS_IN_CACHE // total.shape[1], 1)  # keeps the running sums in cache
        for first in range(0, len(total), block):
            part = total[first : first + block].reshape(-1, width)
            wanted = (indices[first : first + block] + first_rows).reshape(-1, partition.chunks)
            for chunk in np.ascontiguousarray(wanted.T):
                part += rows.take(chunk, axis=0)
        return total.reshape(*index.shape[:-1], -1)


class InterpreterBackend(Backend):
    def build(self, module: Module, threads: int = 1) -> Engine:
        return Interpreter(module)


BACKEND = InterpreterBackend()
