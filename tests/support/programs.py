"""Random valid programs and inputs, for differential tests.

Moves are tried blindly and the verifier turns down those that do not fit, so every program that
comes out is valid and many come close to the edge of i32.
"""

import contextlib
import math
from dataclasses import replace

import numpy as np
from hypothesis import strategies

from tablenet_ir.backends.interp import Interpreter
from tablenet_ir.ir import ops, recipes
from tablenet_ir.ir.builder import Builder
from tablenet_ir.ir.errors import RuleError
from tablenet_ir.ir.ports import Input, Output
from tablenet_ir.ir.samples import entry_dtype
from tablenet_ir.ir.sums import emit_sum, plane_terms
from tablenet_ir.ir.types import Scalar

seeds = strategies.integers(0, 2**32 - 1)


def programs(floats=False):
    """A hypothesis strategy. With `floats`, tables may have float entries."""
    return seeds.map(lambda seed: random_program(seed, floats))


def random_program(seed, floats=False, moves=6, loops=None):
    """One seed in five gives a program that ends in a loop, unless `loops` says how many."""
    return _Generator(seed, floats).program(moves, int(seed % 5 == 4) if loops is None else loops)


def random_inputs(module, count=9, seed=0):
    """Arrays as an engine takes them: the lowest, the highest, zeros, a mix, then noise."""
    rng, arrays = np.random.default_rng(seed), []
    for port in module.inputs:
        shape, info = (count, *port.shape), module.scope.values[port.name]
        if info.is_float:
            low, high = -3e38, 3e38
            x = np.round(rng.normal(0, 2, shape) * 8) / 8 + rng.choice([0, 1e-3], shape)
        else:
            low, high = info.min, info.max
            x = rng.integers(low, high, shape, endpoint=True)
        x = x * (rng.random(shape) < 0.7)
        extremes = (low, high, 0, rng.choice([low, high], port.shape))
        for row, extreme in zip(range(count - 1), extremes, strict=False):
            x[row] = extreme
        arrays.append(x.astype(entry_dtype(port)))
    return arrays


class _Generator:
    def __init__(self, seed, floats):
        self.rng, self.floats, self.builder = np.random.default_rng(seed), floats, Builder()
        self.seen = []

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def between(self, low, high):
        return int(self.rng.integers(low, high, endpoint=True))

    def chance(self, share):
        return bool(self.rng.random() < share)

    def info(self, x):
        return self.builder.scope.values[x]

    def op(self, kind, *operands, **attributes):
        return self.builder.add(kind(self.builder.fresh("%v"), *operands, **attributes))

    def table(self, kind, *operands, **attributes):
        return self.builder.add(kind(self.builder.fresh("@t"), *operands, **attributes))

    def numbers(self, x, low, high):
        """A number, or a constant per channel or per element."""
        shape = self.pick((), self.info(x).shape[-1:], self.info(x).shape[-1:], self.info(x).shape)
        if not shape:
            return self.between(low, high)
        return self.builder.const("@c", self.rng.integers(low, high, shape, endpoint=True))

    def program(self, moves, loops):
        rank = self.pick(1, 1, 2, 3, 3, 3, 4)
        spatial = tuple(self.between(2, 9 - rank) for _ in range(rank - 1))
        shape = (*spatial, self.pick(1, 2, 3, 4, 8) if spatial else self.pick(1, 5, 16, 37, 130))
        self.seen = [self.input(shape) for _ in range(self.pick(1, 1, 1, 2))]
        self.grow(moves // 2 if loops else moves)
        ends = []
        for _ in range(10 * loops):
            if len(ends) < loops and (exits := self.try_loop(self.seen[-1])):
                ends.append(exits[:-1])
                self.seen.append(exits[-1])
        results = [self.seen[-1], *(x for x in self.seen[:-1] if self.chance(0.1))]
        return self.builder.finish([self.output(x) for x in sum(ends, results)])

    def grow(self, moves):
        kinds = [self.layer] * 5 + [self.map, self.elementwise, self.join, self.move, self.reduce]
        for _ in range(100):
            if len(self.seen) > moves:
                break
            try:
                x = self.pick(*kinds)(self.seen[-1])
            except RuleError:
                continue
            if self.info(x).size <= 3000 and len(np.unique(self.typical(x), axis=0)) > 2:
                self.seen.append(x)

    def try_loop(self, x):
        """The results of a loop over `x`, or none if the verifier turns it down."""
        outer = self.seen
        try:
            return self.loop(x)
        except RuleError:
            return []
        finally:
            self.seen = outer

    def loop(self, x):
        """The moves make one turn outside any loop, where it can be run. That becomes the body."""
        if len(self.info(x).shape) == 1:
            length = self.info(x).size
            turns = next((n for n in (5, 4, 3, 2) if length % n == 0), length)
            x = self.op(ops.Reshape, x, shape=(turns, length // turns))
        turns, *shape = self.info(x).shape
        rows = (self.op(ops.Slice, x, axis=1, start=at, stop=at + 1) for at in (0, turns - 1))
        item, other = (self.op(ops.Reshape, row, shape=tuple(shape)) for row in rows)
        is_float = self.info(x).is_float
        codes = Scalar(self.pick("i", "u"), self.pick(3, 8, 12))

        def carriable(y):
            return y if is_float else self.narrow(y, codes.bits, codes.kind == "i")

        starts = [self.op(ops.Add, carriable(other), 0) for _ in range(self.pick(0, 1, 1, 2, 2))]
        fixed, before = self.op(ops.Add, other, 1), set(self.builder.scope.values)
        self.seen = [fixed, item]
        for start in starts:
            self.seen.append(self.op(self.pick(ops.Add, ops.Sub), self.seen[-1], start))
        if self.chance(0.4):
            self.seen.append(self.op(ops.Max, self.seen[-1], fixed))
        self.grow(len(self.seen) + self.between(0, 2))
        y = self.seen[-1]
        flat = self.op(ops.Reshape, y, shape=(self.info(y).size,))
        positions = self.builder.const("@p", np.arange(math.prod(shape)) % self.info(y).size)
        taken = self.op(ops.Take, flat, positions, axis=1)
        nexts = [carriable(self.op(ops.Reshape, taken, shape=tuple(shape))), *starts][: len(starts)]
        body = [op for name, op in self.builder.scope.statements.items() if name not in before]

        loop = self.op(ops.Loop, turns, reverse=self.chance(0.4))
        bounds = {} if is_float else {"min": codes.min, "max": codes.max}
        inside = {start: self.op(ops.Carry, loop, start, **bounds) for start in starts}
        inside[item] = self.op(ops.Item, loop, x)
        for op in (op for op in body if isinstance(op, ops.Op)):
            copy = op.renamed(lambda name: inside.get(name, name))
            with contextlib.suppress(RuleError):  # it may be left over from a move that failed
                inside[op.name] = self.builder.add(replace(copy, name=self.builder.fresh("%b")))
        pairs = (
            inside.get(name, name) for pair in zip(starts, nexts, strict=True) for name in pair
        )
        end = self.op(ops.End, (loop, *pairs))
        shown = [name for name in (*starts, *nexts, item) if self.chance(0.3)]
        return [
            self.op(self.pick(ops.Stack, ops.Stack, ops.Last), end, inside.get(name, name))
            for name in (*shown, y)
        ]

    def input(self, shape):
        scalar = Scalar.parse(self.pick("f32", "f32", "u1", "u3", "u8", "i4", "i8", "u12", "i32"))
        x = self.builder.add(Input(self.builder.fresh("%x"), scalar, shape))
        if not scalar.is_float and self.chance(0.8):
            return x
        scale = self.rng.uniform(0.5, 9, self.pick((), shape[-1:])).astype(np.float32)
        low, high = self.pick((0, 15), (0, 255), (-8, 7), (0, 7))
        scale, zero = self.builder.numbers("@s", scale), self.numbers(x, 0, 3)
        return self.op(ops.Quantize, x, scale=scale, zero=zero, min=low, max=high)

    def output(self, x):
        info = self.info(x)
        if self.chance(0.4):
            scale = self.rng.uniform(0.01, 2, self.pick((), info.shape[-1:])).astype(np.float32)
            x = self.op(ops.Dequantize, x, scale=self.builder.numbers("@s", scale))
            return Output(x, Scalar("f", 32), info.shape)
        wide = Scalar("f" if info.is_float else "i", 32)
        return Output(
            x, wide if info.scalar.bits > 16 else self.pick(wide, info.scalar), info.shape
        )

    def typical(self, x):
        """The value on ordinary inputs."""
        info = self.info(x)
        module = self.builder.finish([Output(x, info.scalar, info.shape)])
        return Interpreter(module)([noise[4:] for noise in random_inputs(module, 12)])[0]

    def narrow(self, x, bits, signed=False):
        """Requantize to `bits`, so that ordinary inputs fill them and some saturate."""
        if self.info(x).is_float:
            x = self.op(ops.Round, x)
        middle, high = map(int, np.percentile(self.typical(x), [45, 90]))
        if abs(middle) > high - middle:
            x = self.op(ops.Add, x, -middle)
        if (spare := (high - middle).bit_length() - bits) > 0:
            x = self.op(ops.Shr, x, self.numbers(x, spare, spare + 1))
        codes = Scalar("i" if signed else "u", bits)
        return self.op(ops.Clamp, x, min=codes.min, max=codes.max)

    def geometry(self, x):
        rank = len(self.info(x).shape) - 1

        def sizes(*choices, times=1):
            return tuple(self.pick(*choices) for _ in range(rank * times))

        return {
            "kernel": sizes(1, 2, 3),
            "stride": sizes(1, 1, 2),
            "dilation": sizes(1, 1, 1, 2),
            "pad": sizes(0, 1, times=2) if self.chance(0.6) else (),
        }

    def layer(self, x):
        partition, signed = {}, self.chance(0.25)
        bits = self.between(1 + signed, 8)
        if self.chance(0.15):
            mantissa = self.between(0, 3)
            partition = {"format": f"e{self.between(2, 3)}m{mantissa}", "signed": signed}
            x = self.op(ops.Encode, x, **partition, shift=self.between(-2, 6))
            bits, signed = mantissa + 1, False
        elif self.info(x).scalar.bits <= 8 and not self.info(x).is_float:
            bits, signed = self.info(x).scalar.bits, self.info(x).min < 0
        else:
            x = self.narrow(x, bits, signed)
        planes = self.pick(1, self.between(1, bits), min(bits, 5))
        if not partition and self.chance(0.25):
            x, signed = self.encoded(x), False
            bits = self.info(x).scalar.bits
            planes = self.pick(bits, bits, bits, self.between(1, bits))
            partition = {"codebook": self.codebook(planes)}
        if signed and (bits == 1 or self.chance(0.4)):
            partition, planes, signed = {"signed": True}, bits, False
        form = self.pick("dense", "sliding", "sliding", "overlap")
        form = form if len(self.info(x).shape) > 1 else "dense"
        channels, geometry = self.info(x).shape[-1], self.geometry(x)
        groups = self.pick(1, 1, 1, channels, math.gcd(channels, 2))
        width = self.pick(1, 2, 3, 8, 10, 16, 33, 70) if groups == 1 else self.pick(1, 1, 2, 5)
        if form == "sliding":
            fill = self.pick(0, 0, self.between(self.info(x).min, self.info(x).max))
            x = self.op(ops.Window, x, **geometry, groups=groups, fill=fill)
        if form == "overlap":
            width = min(width, 8) * math.prod(geometry["kernel"])
        table = self.sum_table(self.info(x).shape[-1] // groups, groups, width, planes, partition)
        start = None
        if form != "overlap" and self.chance(0.5):
            start = self.builder.const("@b", self.rng.integers(-300, 300, groups * width))
        y = emit_sum(self.builder, "%l", x, plane_terms(table, bits, planes, signed), start)
        if form == "overlap":
            y = self.op(ops.OverlapAdd, y, **geometry, groups=groups)
        if self.chance(0.4):
            y = self.op(ops.Add, y, self.numbers(y, -500, 500))
        if self.chance(0.7):
            y = self.narrow(y, self.between(2, 8), self.chance(0.2))
        if len(self.info(y).shape) > 1 and self.chance(0.3):
            y = self.op(ops.PoolMax, y, **self.geometry(y))
        return y

    def encoded(self, x):
        """Codes for a codebook. They rise with `x`, or else wrap round as a signed value's do."""
        info, codes = self.info(x), 1 << self.between(1, 6)
        data = np.rint(np.linspace(0, 1, info.max - info.min + 1) ** 0.6 * (codes - 1)).astype(int)
        data = (data - self.pick(0, 0, codes // 3)) % codes
        table = self.table(recipes.Values, None, self.builder.const("@e", data), first=info.min)
        return self.op(ops.Map, table, x)

    def codebook(self, planes):
        numbers = np.cumsum(self.rng.exponential(2, 1 << planes)) - self.pick(0, 0, 1 << planes)
        numbers[0] = 0
        return self.builder.const("@k", self.pick(numbers, np.rint(numbers)).astype(np.float32))

    def sum_table(self, inputs, groups, width, planes, partition):
        longest = max(8 // (planes + 4 * ("format" in partition)), 1)
        chunk = tuple(self.between(1, longest) for _ in range(self.pick(1, 1, 1, 3)))
        order = self.pick("contiguous", "contiguous", "contiguous", "alternating")
        plain = not partition
        partition = partition | {"chunk": chunk, "planes": planes, "groups": groups, "order": order}
        if plain and self.chance(0.1):
            partition["widths"] = self.builder.const("@n", self.rng.integers(0, planes + 1, inputs))
        narrow = f"i{3 + (inputs + width) % 5}"
        entry = Scalar.parse(self.pick("i4", "i8", narrow, "i16", "i16", "i32"))
        top = min(entry.max, 2**18)
        if self.floats and self.chance(0.5):
            entry, top = Scalar.parse(self.pick("f16", "f32")), 30
        weights = self.rng.normal(size=(groups * width, inputs)).astype(np.float32)
        weights = self.builder.const("@w", np.abs(weights) if self.chance(0.15) else weights)
        symmetric = plain and self.chance(0.12)
        probe = self.table(
            recipes.Linear, Scalar("f", 32), weights, **partition, symmetric=symmetric
        )
        probe = self.builder.scope.tables[probe]
        if self.chance(0.08):
            rows = self.rng.integers(-top, top, (probe.rows, width), endpoint=True)
            rows = self.builder.const("@r", rows)
            partition.pop("codebook", None)
            return self.table(recipes.Rows, entry, rows, **partition, inputs=inputs * groups)
        bias = None
        if not symmetric and self.chance(0.1):
            bias, top = self.builder.const("@b", self.rng.integers(-2, 3, groups * width)), top - 2
        scale = top / max(probe.extremes.peak, 1e-3)
        entry = None if not entry.is_float and self.chance(0.2) else entry
        extra = {"scale": scale, "bias": bias, "symmetric": symmetric}
        return self.table(recipes.Linear, entry, weights, **partition, **extra)

    def map(self, x):
        x = self.narrow(x, self.between(2, 8), self.chance(0.5))
        first, size = self.info(x).min, self.info(x).max - self.info(x).min + 1
        kind = self.pick(recipes.Values, recipes.Function, recipes.Rounding)
        if kind is recipes.Values:
            period, top = self.pick(1, 3, self.info(x).shape[-1]), self.pick(100, 70000)
            data = self.builder.const("@m", self.rng.integers(-top, top, (period, size)))
            return self.op(ops.Map, self.table(kind, None, data, first=first), x)
        settings = {"of": self.pick("sigmoid", "tanh"), "step": 0.1, "scale": 200.0}
        if kind is recipes.Rounding:
            sequence = self.pick("random", "dither")
            settings = {"drop": 2, "period": self.pick(4, 7), "sequence": sequence}
        return self.op(ops.Map, self.table(kind, None, first=first, size=size, **settings), x)

    def elementwise(self, x):
        kind = self.pick(ops.Add, ops.Sub, ops.Min, ops.Max, ops.Shl, ops.Shr, ops.Clamp)
        if kind is ops.Clamp:
            return self.op(kind, x, min=self.numbers(x, -20, 0), max=self.numbers(x, 0, 90))
        shift = kind in (ops.Shl, ops.Shr)
        return self.op(kind, x, self.numbers(x, 0, 9) if shift else self.numbers(x, -40, 40))

    def join(self, x):
        info = self.info(x)
        axis = self.between(1, len(info.shape))
        other = self.pick(*(y for y in self.seen if self.info(y).shape == info.shape))
        if self.chance(0.3):
            other = self.op(ops.ReduceMax, other, axis=axis)
        elif self.chance(0.2):
            data = self.builder.const("@c", self.rng.integers(-9, 300, info.shape))
            other = self.op(ops.Broadcast, data)
        if self.chance(0.3):
            return self.op(ops.Concat, (x, other), axis=axis)
        return self.op(
            self.pick(ops.Add, ops.Sub, ops.Min, ops.Max), *self.pick((x, other), (other, x))
        )

    def move(self, x):
        info = self.info(x)
        rank = len(info.shape)
        axis = self.between(1, rank)
        length = info.shape[axis - 1]
        kind = self.pick(ops.Reshape, ops.Transpose, ops.Slice, ops.Take, ops.Pad, ops.Window)
        if kind is ops.Reshape:
            return self.op(kind, x, shape=self.pick((info.size,), info.shape[::-1]))
        if kind is ops.Transpose:
            return self.op(kind, x, order=(0, *(self.rng.permutation(rank) + 1).tolist()))
        if kind is ops.Slice:
            start, step = self.between(0, length // 2), self.between(1, 2)
            return self.op(kind, x, axis=axis, start=start, stop=length, step=step)
        if kind is ops.Take:
            positions = self.builder.const("@p", self.rng.integers(0, length, length + 1))
            return self.op(kind, x, positions, axis=axis)
        if kind is ops.Pad:
            before, after = map(tuple, self.rng.integers(0, 2, (2, rank)).tolist())
            return self.op(kind, x, before=before, after=after, fill=self.between(-1, 2))
        return self.op(kind, x, **self.geometry(x), groups=self.pick(1, info.shape[-1]))

    def reduce(self, x):
        kind = self.pick(ops.ReduceSum, ops.ReduceMax, ops.ArgMax, ops.PoolMax, ops.PoolSum)
        if issubclass(kind, ops.Windowed):
            return self.op(kind, x, **self.geometry(x))
        return self.op(kind, x, axis=self.between(1, len(self.info(x).shape)))
