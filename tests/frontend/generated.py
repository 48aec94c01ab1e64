"""Random ONNX graphs: a walk through layers, movement, joins and activations."""

import math

import numpy as np
from frontend.graphs import Sketch


class Walk:
    """`shape` is that of the current tensor `x`, without its batch axis."""

    def __init__(self, seed):
        self.s = Sketch(seed)
        self.rng = self.s.rng
        self.shape = [self.pick(1, 2, 3, 4), *self.sizes(self.pick(0, 1, 2, 2, 3), 3, 7)]
        self.x = self.s.input(self.pick("n", "n", 1, 2), *self.shape)
        self.earlier = []

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def sizes(self, count, low, high):
        return self.rng.integers(low, high + 1, count).tolist()

    def axis(self):
        return int(self.rng.integers(len(self.shape)))

    def broadcast_weights(self):
        return self.s.weights(1, *[self.pick(1, n) for n in self.shape])

    def window(self):
        spatial = self.shape[1:]
        kernel = [self.pick(1, n, min(n, 2), min(n, 3)) for n in spatial]
        pads = [self.pick(0, 0, k // 2) for k in kernel * 2]
        strides = self.sizes(len(spatial), 1, 2)
        axes = zip(spatial, kernel, pads, pads[len(kernel) :], strides, strict=False)
        positions = [(n + a + b - k) // step + 1 for n, k, a, b, step in axes]
        return {"kernel_shape": kernel, "pads": pads, "strides": strides}, positions

    def groups(self):
        channels = self.shape[0]
        return self.pick(1, 1, *(n for n in (2, 3, channels) if channels % n == 0))

    def conv(self):
        if len(self.shape) > 1:
            (attributes, positions), groups = self.window(), self.groups()
            outputs, kernel = groups * self.pick(1, 2, 3), attributes["kernel_shape"]
            weight = self.s.weights(outputs, self.shape[0] // groups, *kernel)
            x = self.s.Conv(self.x, weight, self.s.weights(outputs), group=groups, **attributes)
            return x, [outputs, *positions]

    def conv_transpose(self):
        if len(self.shape) > 1 and math.prod(self.shape) < 200:
            rank, groups, each = len(self.shape) - 1, self.groups(), self.pick(1, 2)
            kernel, strides, pads = self.sizes(rank, 2, 3), self.sizes(rank, 1, 2), [0] * rank
            extra = [self.pick(0, step - 1) for step in strides]
            x = self.s.ConvTranspose(
                self.x,
                self.s.weights(self.shape[0], each, *kernel),
                self.s.weights(each * groups),
                group=groups,
                strides=strides,
                pads=[1] * rank + pads,
                output_padding=extra,
            )
            axes = zip(self.shape[1:], kernel, strides, extra, strict=True)
            return x, [each * groups, *((n - 1) * step + k - 1 + e for n, k, step, e in axes)]

    def pool(self):
        if len(self.shape) > 1:
            attributes, positions = self.window()
            operator = self.pick(self.s.MaxPool, self.s.AveragePool)
            return operator(self.x, **attributes), [self.shape[0], *positions]

    def dense(self):
        outputs = self.pick(1, 3, 4, 6)
        x = self.s.MatMul(self.x, self.s.weights(outputs, self.shape[-1]).T)
        return x, [*self.shape[:-1], outputs]

    def scale(self):
        operator = self.pick(self.s.Add, self.s.Sub, self.s.Mul, self.s.Max)
        operands = [self.x, self.broadcast_weights()]
        return operator(*operands[:: self.pick(1, -1)]), self.shape

    def batch_norm(self):
        gain, shift, mean, spread = (self.s.weights(self.shape[0]) for _ in range(4))
        return self.s.BatchNormalization(self.x, gain, shift, mean, 1 + spread**2), self.shape

    def activation(self):
        name = self.pick("Relu", "Relu", "Tanh", "Sigmoid", "HardSwish", "LeakyRelu", "Abs", "Gelu")
        return getattr(self.s, name)(self.x), self.shape

    def prelu(self):
        return self.s.PRelu(self.x, self.broadcast_weights()), self.shape

    def softmax(self):
        operator = self.pick(self.s.Softmax, self.s.LogSoftmax)
        return operator(self.x, axis=self.axis() + 1), self.shape

    def transpose(self):
        order = self.rng.permutation(len(self.shape)).tolist()
        x = self.s.Transpose(self.x, perm=[0, *(axis + 1 for axis in order)])
        return x, [self.shape[axis] for axis in order]

    def reshape(self):
        shape, left = [], math.prod(self.shape)
        for _ in range(self.pick(0, 1, 2, 3)):
            shape.append(self.pick(*(n for n in range(1, 9) if left % n == 0)))
            left //= shape[-1]
        batch = self.s.Shape(self.x, end=1)
        return self.s.Reshape(self.x, self.s.Concat(batch, [*shape, -1], axis=0)), [*shape, left]

    def pad(self):
        before, after = ([0, *self.sizes(len(self.shape) - 1, 0, 1)] for _ in range(2))
        mode, value = self.pick("constant", "constant", "edge"), self.pick(0.0, 0.0, 0.5)
        x = self.s.Pad(self.x, [0, *before, 0, *after], value, mode=mode)
        return x, np.sum([self.shape, before, after], axis=0).tolist()

    def gather(self):
        axis = self.axis()
        positions = self.sizes(self.pick(1, 2, 4), -self.shape[axis], self.shape[axis] - 1)
        return self.s.Gather(self.x, positions, axis=axis + 1), self.resized(axis, len(positions))

    def reduce(self):
        axis, operator = self.axis(), self.pick(self.s.ReduceMean, self.s.ReduceMax)
        return operator(self.x, [axis + 1]), self.resized(axis, 1)

    def join(self):
        for other, shape in self.pick(self.earlier, self.earlier[::-1]):
            pairs = list(zip(shape, self.shape, strict=False))
            if len(shape) == len(self.shape) and all(a == b or 1 in (a, b) for a, b in pairs):
                operator = self.pick(self.s.Add, self.s.Add, self.s.Sub, self.s.Mul, self.s.Min)
                return operator(self.x, other), [max(pair) for pair in pairs]

    def concat(self):
        axis = self.axis()
        for other, shape in self.earlier:
            if len(shape) == len(self.shape) and shape == self.resized(axis, shape[axis]):
                x = self.s.Concat(other, self.x, axis=axis + 1)
                return x, self.resized(axis, shape[axis] + self.shape[axis])

    def resized(self, axis, size):
        return [*self.shape[:axis], size, *self.shape[axis + 1 :]]


STEPS = (
    *[Walk.conv, Walk.dense, Walk.activation, Walk.join] * 2,
    *[Walk.conv_transpose, Walk.pool, Walk.scale, Walk.batch_norm, Walk.prelu, Walk.softmax],
    *[Walk.transpose, Walk.reshape, Walk.pad, Walk.gather, Walk.reduce, Walk.concat],
)


def random_model(seed, steps=8):
    walk = Walk(seed)
    while len(walk.earlier) < steps:
        if result := walk.pick(*STEPS)(walk):
            walk.earlier.append((walk.x, walk.shape))
            walk.x, walk.shape = result
    second = walk.pick(*walk.earlier[1:])[0]
    return walk.s.model(*walk.pick([walk.x], [walk.x], [walk.x, second]))
