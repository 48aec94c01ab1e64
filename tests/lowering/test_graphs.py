"""Random float graphs, lowered in every mode and compared with their own evaluation."""

import numpy as np
import pytest

from tablenet_ir.backends.interp import Interpreter
from tablenet_ir.frontend import graph as g
from tablenet_ir.ir.geometry import Geometry
from tablenet_ir.search.defaults import default_design
from tablenet_ir.search.metrics import fidelity
from tablenet_ir.search.problem import Problem
from tablenet_ir.search.realize import realize
from tablenet_ir.search.settings import Settings
from tablenet_ir.targets import find_target

F32 = np.dtype(np.float32)


class RandomGraph:
    """Grows a graph from well-conditioned steps on `[height, width, channels]` tensors."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        shape = tuple(rng.integers(2, 6, 3).tolist())
        spread, middle = 10 ** rng.uniform(-1, 2), rng.choice([0, 0, 1, -3])
        self.x = ((rng.normal(size=(192, *shape)) + middle) * spread).astype(F32)
        self.values, self.nodes = {"x": self.x}, []
        steps = [self.linear] * 3 + [self.affine, self.clip, self.map, self.binary, self.binary]
        steps += [self.pool, self.reduce, self.softmax, self.move, self.move, self.concat]
        last = "x"
        while len(self.nodes) < 7:
            node = steps[rng.integers(len(steps))](f"t{len(self.nodes)}", last)
            y = node.evaluate(*(self.values[name] for name in node.inputs)).astype(F32)
            if y[0].size <= 600 and y.std(axis=0).mean() > 0.1 * np.abs(y).mean():
                self.nodes.append(node)
                self.values[last := node.name] = y
        shapes = {name: y.shape[1:] for name, y in self.values.items()}
        ports = [(g.Port(name, name, F32, shapes[name]),) for name in ("x", last)]
        self.graph, self.y = (
            g.Graph(ports[0], tuple(self.nodes), ports[1], shapes),
            self.values[last],
        )

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def shape(self, x):
        return self.values[x].shape[1:]

    def geometry(self, x):
        kernel = tuple(min(self.pick(1, 2, 3), n) for n in self.shape(x)[:2])
        pad = tuple(self.pick(0, k // 2) for k in kernel * 2)
        return Geometry.of(kernel, (self.pick(1, 2), 1), (), pad)

    def linear(self, name, x):
        channels, geometry = self.shape(x)[-1], self.pick(None, self.geometry(x), self.geometry(x))
        groups, width = self.pick(1, 1, channels), self.pick(1, 2, 4)
        transposed = geometry is not None and not any(geometry.pad) and self.pick(False, True)
        taps, inputs = geometry.taps if geometry else 1, channels // groups
        size = (groups * width * taps, inputs) if transposed else (groups * width, inputs * taps)
        weight = self.rng.normal(size=size) / np.sqrt(inputs * taps) / self.values[x].std()
        bias = self.rng.normal(size=groups * width).astype(F32)
        return g.Linear(name, (x,), weight.astype(F32), bias, groups, geometry, transposed, name)

    def affine(self, name, x):
        shape = self.pick((), self.shape(x)[-1:], self.shape(x))
        scale = self.rng.uniform(0.5, 2, shape) * self.rng.choice([1, 1, 1, -1, -1, 0], shape)
        offset = self.rng.normal(size=self.pick((), shape)) * self.values[x].std()
        return g.Affine(name, (x,), np.asarray(scale), np.asarray(offset))

    def clip(self, name, x):
        high = self.pick(np.inf, float(np.quantile(self.values[x], 0.9)))
        return g.Clip(name, (x,), self.pick(min(0.0, high), -np.inf), high)

    def map(self, name, x):
        size, slopes = float(self.values[x].std()), self.rng.uniform(-1, 1, self.shape(x)[-1])
        return self.pick(
            g.Map(name, (x,), lambda v: np.tanh(v / size), "div, tanh"),
            g.Map(name, (x,), np.tanh, "tanh") if size < 3 else g.Map(name, (x,), np.abs, "abs"),
            g.Map(name, (x,), lambda v: np.where(v > 0, v, v * slopes), "prelu", True),
        )

    def binary(self, name, x):
        def fits(y):
            broadcasts = all(m in (n, 1) for n, m in zip(self.shape(x), self.shape(y), strict=True))
            return broadcasts and 0.1 < self.values[y].std() / self.values[x].std() < 10

        kind = self.pick("add", "add", "subtract", "multiply", "maximum", "minimum")
        return g.Binary(name, (x, self.pick(*filter(fits, self.values))), kind)

    def pool(self, name, x):
        return g.Pool(name, (x,), self.pick("max", "sum"), self.geometry(x))

    def reduce(self, name, x):
        return g.Reduce(name, (x,), self.pick("max", "sum"), self.pick(1, 2, 3))

    def softmax(self, name, x):
        if np.abs(self.values[x]).max() > 8:
            return self.clip(name, x)
        return g.Softmax(name, (x,), self.pick(False, True))

    def move(self, name, x):
        shape, axis = self.shape(x), self.pick(1, 2, 3)
        positions = tuple(self.rng.integers(0, shape[axis - 1], 3).tolist())
        return self.pick(
            g.Reshape(name, (x,), self.pick(shape[::-1], (1, 1, int(np.prod(shape))))),
            g.Transpose(name, (x,), (0, *(self.rng.permutation(3) + 1).tolist())),
            g.Take(name, (x,), axis, positions),
            g.Pad(name, (x,), (1, 0, 0), (0, 1, self.pick(0, 1)), self.pick(0.0, 0.5)),
        )

    def concat(self, name, x):
        others = [y for y in self.values if self.shape(y) == self.shape(x)]
        return g.Concat(name, (x, self.pick(*others)), self.pick(1, 2, 3))


def lowered_fidelity(seed, calibrated=True, **pins):
    case, settings = RandomGraph(seed), Settings.of(pins)
    each = [settings] * sum(isinstance(node, g.Linear) for node in case.nodes)
    samples = [case.x] if calibrated else []
    problem = Problem.of(case.graph, samples, each, settings, find_target("host"), False)
    module = realize(problem, default_design(problem))
    return fidelity(Interpreter(module)([case.x[:32]])[0], case.y[:32])


# Settings, and the least dB: that of the worst of the 20 graphs as measured, less about 1.
MODES = {
    "default": ({}, 39),
    "no data": ({"calibrated": False}, 63),
    "binary16": ({"format": "binary16"}, 61),
    "minifloat": ({"format": "e4m6", "entry": "f32"}, 28),
    "signed planes": ({"bits": 10, "signed": "planes", "planes": 3}, 46),
    "float entries": ({"bits": 10, "entry": "f16"}, 41),
    "overlap-add": ({"bits": 10, "conv": "overlap", "block": 2, "planes": 2}, 44),
    "stochastic": ({"bits": 9, "rounding": "dither"}, 32),
    "narrow entries": ({"bits": 10, "entry": "i8", "planes": 1, "chunk": 1}, 38),
}


@pytest.mark.parametrize("mode", MODES)
def test_lowering_follows_the_float_graph(mode):
    pins, least = MODES[mode]
    first = 100 * list(MODES).index(mode)
    found = {seed: lowered_fidelity(seed, **pins) for seed in range(first, first + 20)}
    assert {seed: db for seed, db in found.items() if not db >= least} == {}
