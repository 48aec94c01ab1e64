"""Running line by line, and storing sums in place, give the same bits in less RAM."""

from dataclasses import replace

import numpy as np
import pytest
from c.toolchains import STRICT, assert_same_bits

from support import require_tools
from support.programs import random_inputs, random_program
from tablenet_ir import parse
from tablenet_ir.backends.c.output.sources import Sources
from tablenet_ir.backends.c.toolchains import host
from tablenet_ir.ir import ops, recipes
from tablenet_ir.ir.builder import Builder
from tablenet_ir.ir.header import Header
from tablenet_ir.ir.ports import Input, Output
from tablenet_ir.ir.sums import emit_sum, plane_terms
from tablenet_ir.ir.types import Scalar
from tablenet_ir.targets import HOST, TARGETS


@pytest.fixture(autouse=True)
def strict_compiler(monkeypatch):
    require_tools("cc")
    monkeypatch.setattr(host, "_FLAGS", (*host._FLAGS, *STRICT, "-Og"))


class Network:
    """Builds layers of 3-bit codes with random weights."""

    def __init__(self, shape, seed=0):
        self.builder, self.rng = Builder(), np.random.default_rng(seed)
        self.input = self.builder.add(Input("%x", Scalar("u", 3), shape))

    def shape(self, x):
        return self.builder.scope.values[x].shape

    def op(self, kind, *operands, **attributes):
        return self.builder.add(kind(self.builder.fresh("%v"), *operands, **attributes))

    def layer(self, x, outputs, planes=1, groups=1, **window):
        if window:
            x = self.op(ops.Window, x, groups=groups, **window)
        weights = self.rng.normal(size=(outputs, self.shape(x)[-1] // groups))
        weights -= weights.mean(axis=1, keepdims=True) * (weights.shape[1] > 1)
        held = self.builder.const("@w", (weights * 20 / np.sqrt(weights.shape[1])).clip(-17, 17))
        name = self.builder.fresh("@t")
        table = self.builder.add(recipes.Linear(name, None, held, planes=planes, groups=groups))
        total = emit_sum(self.builder, "%l", x, plane_terms(table, 3, planes))
        return self.op(ops.Shr, self.op(ops.Add, total, 50), 4)

    def codes(self, x, low=0):
        return self.op(ops.Clamp, x, min=low, max=7)

    def module(self, y, line_by_line=0):
        module = self.builder.finish([Output(y, Scalar("i", 32), self.shape(y))])
        return replace(module, header=Header(line_by_line=line_by_line))


def random_chain(seed):
    """Layers and pools over one or two axes, with any stride, dilation and padding."""
    rng = np.random.default_rng(seed)
    rank = 1 + seed % 3 % 2 if seed % 3 else 2
    net = Network((4, 41, 9)[: rank + 1], seed)
    x = net.op(ops.Transpose, net.input, order=(0, *range(2, rank + 2), 1))

    def geometry(padded):
        lengths = net.shape(x)[:-1]
        kernel = tuple(int(rng.integers(1, min(3, (n + 1) // 2), endpoint=True)) for n in lengths)
        pad = tuple(int(rng.integers(k)) * padded for k in kernel * 2)
        stride, dilation = (tuple(rng.choice([1, 1, 2], rank).tolist()) for _ in range(2))
        return {"kernel": kernel, "stride": stride, "pad": pad, "dilation": dilation}

    for _ in range(3):
        kind, planes = rng.integers(4), int(rng.choice([1, 3]))
        window = geometry(True) | {"fill": int(rng.choice([0, 0, 5]))} if kind else {}
        x = net.layer(x, 8, planes, net.shape(x)[-1] if kind == 3 else 1, **window)
        x = net.codes(x, low=int(rng.integers(2)))
        if (after := rng.integers(5)) < 2:
            pool = geometry(padded=after == 1) | {"dilation": ()}
            x = net.op((ops.PoolMax, ops.PoolSum)[after], x, **pool)
            x = net.codes(net.op(ops.Shr, x, 1)) if after else x
        elif after == 2:
            values = net.builder.const("@f", rng.integers(0, 8, (8, 8)))
            x = net.op(
                ops.Map, net.builder.add(recipes.Values(net.builder.fresh("@m"), None, values)), x
            )
            x = net.op(ops.PoolMax, x, **geometry(padded=True) | {"dilation": ()})
    return net.module(x, line_by_line=1)


@pytest.mark.parametrize("seed", range(16))
def test_random_chains_give_the_same_bits(seed, monkeypatch):
    tunings = list(dict.fromkeys(target.tuning for target in TARGETS.values()))
    monkeypatch.setitem(TARGETS, "host", replace(HOST, tuning=tunings[seed % len(tunings)]))
    module = random_chain(seed)
    assert "a line at a time" in Sources(module).files()["net.c"]
    assert_same_bits(module, random_inputs(module))


@pytest.mark.parametrize("seed", range(10))
def test_any_program_may_ask_for_it(seed):
    module = replace(random_program(seed), header=Header(line_by_line=1))
    assert_same_bits(module, random_inputs(module))


def arena(module):
    return Sources(module, target="rv32ec").arena.size


SAME = {"kernel": (3, 3), "pad": (1, 1, 1, 1)}


def test_only_values_of_the_given_size_are_held_in_lines():
    net = Network((32, 8, 2))
    wide = net.codes(net.layer(net.input, 32, **SAME))
    narrow = net.codes(net.layer(wide, 8, **SAME))
    y = net.codes(net.layer(narrow, 4, stride=(4, 4), **SAME))
    sizes = [arena(net.module(y, least)) for least in (0, 32 * 8 * 32 + 1, 32 * 8 * 32, 1)]
    assert sizes[0] == sizes[1] > 32 * 8 * (32 + 8)
    assert sizes[2] < 32 * 8 * 8 + 2500
    assert sizes[3] < 2500
    assert parse(str(net.module(y, 1))).header.line_by_line == 1


def residual(shortcut_is_needed_later):
    net = Network((16, 16, 2))
    shortcut = net.codes(net.layer(net.input, 16))
    branch = net.layer(net.codes(net.layer(shortcut, 16)), 16)
    y = net.codes(net.op(ops.Add, branch, shortcut))
    y = net.op(ops.PoolSum, y, kernel=(16, 16))
    if shortcut_is_needed_later:
        y = net.op(ops.Add, y, net.op(ops.PoolSum, shortcut, kernel=(16, 16)))
    return net.module(y)


@pytest.mark.parametrize(("is_needed_later", "buffers"), [(False, 2), (True, 3)])
def test_a_residual_sum_takes_the_place_of_a_shortcut_that_is_done_with(is_needed_later, buffers):
    module = residual(is_needed_later)
    assert arena(module) // (16 * 16 * 16) == buffers
    assert_same_bits(module, random_inputs(module))


def test_a_layer_does_not_write_over_its_own_input():
    net = Network((8, 8, 2))
    x = net.codes(net.layer(net.input, 8))
    y = net.codes(net.op(ops.Add, net.layer(x, 8, **SAME), x))
    module = net.module(net.op(ops.PoolSum, y, kernel=(2, 2)))
    assert_same_bits(module, random_inputs(module))
