"""Random ONNX models with normalisations, masks, recurrences and integers, at many opsets."""

import math

import numpy as np
from frontend.generated import STEPS, Walk
from frontend.graphs import Sketch
from generated import hard_inputs
from onnx import TensorProto

OPSETS = (9, 11, 12, 13, 17, 18, 20)
MASKED = (-np.inf, float(np.finfo(np.float32).min), -1e9, -1e4)


class HardWalk(Walk):
    """`draws` has a distribution for each input, and `kinds` says what is hard about the model."""

    def __init__(self, seed):
        self.s = Sketch(seed)
        self.rng = self.s.rng
        self.s.opset = self.pick(*OPSETS)
        self.earlier, self.draws, self.integer_outputs = [], [], []
        self.kinds = {"old opset"} if self.s.opset < 13 else set()
        self.x, self.shape = self.pick(*[self.measurements] * 4, self.tokens, self.counts)()

    def input(self, shape, dtype, draw):
        self.draws.append(draw)
        return self.s.input("n", *shape, dtype=dtype)

    # Where a model starts.

    def measurements(self):
        shape = self.pick(self.sizes(1, 4, 16), self.sizes(2, 3, 6), self.sizes(3, 2, 4))
        draw = hard_inputs.Measurements(self.rng, shape)
        self.kinds |= draw.kinds
        x = self.input(shape, np.float32, draw)
        if self.pick(True, False):  # as a trained model does, whose weights undo the gains
            x = self.s.Mul(x, (1 / (draw.gains * draw.scale)).astype(np.float32))
        return x, shape

    def tokens(self):
        self.kinds.add("integers")
        rows, (length, width) = self.pick(20, 300, 5000), self.sizes(2, 2, 6)
        ids = self.input([length], np.int64, hard_inputs.integers(0, rows, [length], np.int64))
        return self.s.Gather(self.s.weights(rows, width), ids), [length, width]

    def counts(self):
        self.kinds.add("integers")
        size, top, dtype = self.pick(3, 5), self.pick(10, 200, 3000), self.pick(np.int32, np.int64)
        x = self.input([size], dtype, hard_inputs.integers(self.pick(0, -top), top, [size], dtype))
        for _ in range(self.pick(1, 2)):
            operator = self.pick("Add", "Sub", "Mul", "Div", "MatMul")
            shape = (size, size) if operator == "MatMul" else self.pick((), (size,))
            x = getattr(self.s, operator)(x, self.rng.integers(1, 10, shape).astype(dtype))
        self.integer_outputs += self.pick([x], [])
        return self.s.Div(self.s.Cast(x, to=TensorProto.FLOAT), float(top)), [size]

    # Operators whose form changed between opsets.

    def reduced(self, operator, x, axis=-1):
        axis %= len(self.shape) + 1
        if self.s.opset >= (13 if operator == "ReduceSum" else 18):
            return getattr(self.s, operator)(x, [axis])
        return getattr(self.s, operator)(x, axes=[axis])

    def reduce(self):
        axis, operator = self.axis(), self.pick("ReduceMean", "ReduceMax", "ReduceSum")
        return self.reduced(operator, self.x, axis + 1), self.resized(axis, 1)

    def activation(self):
        names = ["Relu", "Relu", "Tanh", "Sigmoid", "LeakyRelu", "Abs", "Elu", "Softplus"]
        names += ["HardSwish"] * (self.s.opset >= 14) + ["Gelu"] * (self.s.opset >= 20)
        return getattr(self.s, self.pick(*names))(self.x), self.shape

    def reshape(self):
        size = math.prod(self.shape)
        rows = self.pick(*(n for n in range(1, 7) if size % n == 0))
        shape = [size] if rows == 1 else [rows, size // rows]
        return self.s.Reshape(self.x, [0, *shape]), shape

    def pad(self):
        return super().pad() if self.s.opset >= 11 else None

    def gather(self):
        return super().gather() if self.s.opset >= 11 else None

    def folded_constant(self):
        constant = 2 * self.s.weights(1, *self.shape)
        gain, shift, mean, spread = (self.s.weights(self.shape[0]) for _ in range(4))
        if self.pick(True, False):
            folded = self.s.Softmax(constant, axis=1)
        else:
            folded = self.s.BatchNormalization(constant, gain, shift, mean, 1 + spread**2)
        return self.pick(self.s.Add, self.s.Mul)(self.x, folded), self.shape

    # Values with a wide range.

    def projected(self, outputs):
        return self.s.MatMul(self.x, self.s.weights(outputs, self.shape[-1]).T)

    def normalise(self):
        if self.shape[-1] > 2:
            self.kinds.add("normalisation")
            x, gain = self.x, 1 + self.s.weights(self.shape[-1]) / 4
            if self.s.opset >= 17 and self.pick(True, False):
                return self.s.LayerNormalization(x, gain), self.shape
            if self.pick(True, False):
                x = self.s.Sub(x, self.reduced("ReduceMean", x))
            power = self.reduced("ReduceMean", self.pick(self.squared, self.powered)(x))
            size = self.s.Sqrt(self.s.Add(power, self.pick(1e-5, 1e-8)))
            return self.s.Mul(self.s.Div(x, size), gain), self.shape

    def squared(self, x):
        return self.s.Mul(x, x)

    def powered(self, x):
        return self.s.Pow(x, 2.0)

    def spectrum(self):
        self.kinds.add("magnitude or logarithm")
        bins = self.pick(3, 4, 6)
        power = self.s.Add(*(self.powered(self.projected(bins)) for _ in range(2)))
        x = self.s.Sqrt(power) if self.pick(True, False) else self.s.Log(self.s.Add(power, 1e-6))
        return x, [*self.shape[:-1], bins]

    def compress(self):
        self.kinds.add("magnitude or logarithm")
        return self.s.Log(self.s.Add(self.s.Abs(self.x), 1.0)), self.shape

    def gate(self):
        return self.s.Mul(self.x, self.s.Sigmoid(self.projected(self.shape[-1]))), self.shape

    def recurrence(self):
        if len(self.shape) == 2 and self.shape[0] <= 4 and "recurrence" not in self.kinds:
            self.kinds.add("recurrence")
            operator, gates = self.pick((self.s.LSTM, 4), (self.s.GRU, 3))
            weights = [self.s.weights(3 * gates, n)[None] for n in (self.shape[1], 3)]
            y = operator(self.s.Transpose(self.x, perm=[1, 0, 2]), *weights, hidden_size=3)
            shape = [self.shape[0], 3]
            return self.s.Reshape(self.s.Transpose(y, perm=[2, 0, 1, 3]), [0, *shape]), shape

    # Masks.

    def masked_weights(self, scores, shape):
        """The Softmax of scores, some of which a constant or an input masks."""
        self.kinds.add("mask")
        value, form = self.pick(*MASKED), self.pick("add", "where", "bool input", "product")
        keep = np.tril(np.ones([1, *shape][-2:], bool), self.pick(0, 1))
        one_row = [*[1] * (len(shape) - 1), shape[-1]]
        if form == "add":
            scores = self.s.Add(scores, np.where(keep, 0, value).astype(np.float32))
        elif form == "where":
            scores = self.s.Where(keep, scores, value)
        elif form == "bool input":
            keep = self.input(one_row, bool, hard_inputs.padding_masks(one_row, bool))
            scores = self.s.Where(keep, scores, value)
        else:
            dtype = self.pick(np.float32, np.int64)
            keep = self.input(one_row, dtype, hard_inputs.padding_masks(one_row, dtype))
            dropped = self.s.Sub(1.0, self.s.Cast(keep, to=TensorProto.FLOAT))
            scores = self.s.Add(scores, self.s.Mul(dropped, max(value, MASKED[1])))
        weights = self.s.Softmax(scores, axis=len(shape))
        if self.pick(True, False, False):  # the guard that PyTorch adds
            weights = self.s.Where(self.s.IsNaN(weights), 0.0, weights)
        return weights

    def masked_softmax(self):
        if self.shape[-1] > 2:
            return self.masked_weights(self.x, self.shape), self.shape

    def attention(self):
        if len(self.shape) == 2 and 2 <= self.shape[0] <= 6:
            length, (query, key, value) = self.shape[0], (self.projected(3) for _ in range(3))
            scores = self.s.Mul(self.s.MatMul(query, self.s.Transpose(key, perm=[0, 2, 1])), 0.5)
            return self.s.MatMul(self.masked_weights(scores, [length] * 2), value), [length, 3]

    def decision(self):
        """An integer or bool output."""
        self.kinds.add("decision")
        if self.shape[-1] > 1 and self.pick(True, False):
            return self.s.ArgMax(self.x, axis=len(self.shape))
        return self.s.Greater(self.projected(2), 0.0)


HARD_STEPS = (
    *["normalise", "attention", "masked_softmax"] * 2,
    *["spectrum", "compress", "gate", "recurrence", "folded_constant"],
)


def hard_model(seed):
    """The walk, which describes the model's inputs, and the model."""
    walk = HardWalk(seed)
    names, steps = [*(step.__name__ for step in STEPS), *HARD_STEPS], walk.pick(2, 3, 4)
    while len(walk.earlier) < steps:
        if result := getattr(walk, walk.pick(*names))():
            walk.earlier.append((walk.x, walk.shape))
            walk.x, walk.shape = result
    decisions = [walk.decision()] if walk.pick(True, *[False] * 5) else []
    return walk, walk.s.model(walk.x, *decisions, *walk.integer_outputs)
