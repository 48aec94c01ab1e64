"""The column and product kernels give the interpreter's bits, on the worst inputs too."""

import itertools
import math

import numpy as np
import pytest
from c.toolchains import STRICT, assert_same_bits, run

from support import require_tools
from support.programs import random_inputs
from tablenet_ir import parse
from tablenet_ir.backends.c import emit, tuning
from tablenet_ir.backends.c.kernels.choice import choose_plan
from tablenet_ir.backends.c.toolchains import host
from tablenet_ir.backends.fusion import fuse
from tablenet_ir.ir import ops, recipes
from tablenet_ir.ir.builder import Builder
from tablenet_ir.ir.errors import RuleError
from tablenet_ir.ir.ports import Input, Output
from tablenet_ir.ir.sums import emit_sum, plane_terms
from tablenet_ir.ir.types import Scalar
from tablenet_ir.targets import find_target
from tablenet_ir.targets.plans import ColumnPlan, ProductPlan


def one_layer(rng, shape, width, x_type, entry, *, weights="bell", chunk=1, planes=1, **window):
    """A layer's raw sums, or with `pool` their maxima. Extreme weights fill every lane."""
    builder, entry, x_type = Builder(), Scalar.parse(entry), Scalar.parse(x_type)
    pool, groups = window.pop("pool", ()), window.setdefault("groups", 1)
    x = builder.add(Input("%x", x_type, shape))
    if "kernel" in window:
        window["fill"] = builder.numbers("@fill", np.asarray(window.get("fill", 0)))
        x = builder.add(ops.Window("%window", x, **window))
    size = (groups * width, builder.scope.values[x].shape[-1] // groups)
    data = {
        "bell": rng.normal(0, entry.max / 2, size).clip(entry.min, entry.max).round(),
        "extreme": np.resize([entry.max, entry.max, entry.min], (size[0], 1)) + np.zeros(size),
    }[weights]
    table = recipes.Linear(
        "@t", entry, builder.const("@w", data.astype(np.float32)), chunk=(chunk,), planes=planes,
        groups=groups, scale=1 / chunk / (2**planes - 1),
    )  # fmt: skip
    terms = plane_terms(builder.add(table), x_type.bits, planes, x_type.min < 0)
    start = builder.const("@start", rng.integers(-300, 300, size[0]))
    y = emit_sum(builder, "%l", x, terms, start)
    if pool:
        y = builder.add(ops.PoolMax("%pooled", y, kernel=pool, stride=pool))
    return builder.finish([Output(y, Scalar("i", 32), builder.scope.values[y].shape)])


def plan_of(module, target):
    return choose_plan(module.scope, fuse(module)[0], find_target(target).tuning)


def random_layer(rng, kind):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    rank = pick(0, 1, 2, 2, 2) if kind is ColumnPlan else pick(1, 2, 2)
    x_type = Scalar.parse(pick("u2", "u4", "u5", "u5", "u6", "u8", "i4", "i5"))
    settings = {"weights": pick("bell", "extreme"), "entry": f"i{rng.integers(2, 9)}"}
    spatial = tuple(pick(3, 5, 12, 26) for _ in range(rank or pick(0, 1, 2)))
    if kind is ColumnPlan:
        channels, width = pick(1, 3, 8, 18, 60), pick(4, 5, 10, 16, 37, 70)
        channels = channels if rank else pick(7, 64, 300, 640)
        settings |= {"chunk": pick(1, 1, 1, 2, 3), "planes": pick(1, 1, 1, 2)}
    else:
        channels = pick(1, 3, 4, 6)
        settings["groups"] = groups = pick(1, channels, channels, math.gcd(channels, 2))
        width = pick(1, 1, 2, 3) if groups > 1 else pick(4, 6, 16)
        settings["entry"] = pick(settings["entry"], "i8", "i16")
    if rank:
        for name, choices in {"kernel": (1, 2, 3, 3, 5), "stride": (1, 1, 2, 3)}.items():
            settings[name] = tuple(pick(*choices) for _ in range(rank))
        settings["dilation"] = tuple(pick(1, 1, 1, 2) for _ in range(rank))
        settings["pad"] = tuple(pick(0, 1, 1, 2) for _ in range(2 * rank))
        fills = rng.integers(x_type.min, x_type.max, channels, endpoint=True)
        settings["fill"] = pick(0, 0, x_type.max, fills)
    if spatial and rng.random() < 0.25:
        settings["pool"] = tuple(pick(1, 2, 3) for _ in spatial)
    return one_layer(rng, (*spatial, channels), width, str(x_type), **settings)


def planned_layer(seed, kind, target):
    """The first random layer that is valid and runs on this kind of kernel."""
    for attempt in itertools.count():
        try:
            module = random_layer(np.random.default_rng([seed, attempt]), kind)
        except RuleError:
            continue
        if module.scope.values["%x"].size < 5000 and isinstance(plan_of(module, target), kind):
            return module


@pytest.fixture(params=["rv32i", "rv32ec"])
def target(request, monkeypatch):
    """Builds on the host get the target's shape of code, and stop at any stray pointer."""
    require_tools("cc")
    monkeypatch.setattr(tuning, "recorded_target", lambda _: find_target(request.param))
    checks = ("-fsanitize=undefined", "-fsanitize-undefined-trap-on-error")
    monkeypatch.setattr(host, "_FLAGS", (*host._FLAGS, *STRICT, *checks, "-Og"))
    return request.param


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("kind", [ColumnPlan, ProductPlan])
def test_random_layers(seed, kind, target):
    module = planned_layer(seed + 1000 * (target == "rv32i"), kind, target)
    assert_same_bits(module, random_inputs(module, 6))


@pytest.mark.parametrize("bits", range(2, 9))
def test_every_lane_holds_the_worst_input(bits, target):
    """Each entry is at an end of its type, and every bit of some samples is set."""
    rng, window = np.random.default_rng(0), {"kernel": (3, 3), "pad": (1, 1, 1, 1)}
    module = one_layer(rng, (3, 9, 13), 9, "u6", f"i{bits}", weights="extreme", **window)
    assert isinstance(plan_of(module, target), ColumnPlan)
    assert_same_bits(module, random_inputs(module, 6))


@pytest.mark.parametrize(
    ("shape", "width", "x_type", "weights"),
    [((300,), 64, "u4", "extreme"), ((3, 41), 21, "u8", "extreme"), ((90,), 9, "u5", "bell")],
)
def test_short_lists_hold_the_worst_input(shape, width, x_type, weights, target, tmp_path):
    module = one_layer(np.random.default_rng(0), shape, width, x_type, "i4", weights=weights)
    emit(module, tmp_path, target=target)
    assert ("list_rows" in (tmp_path / "net.c").read_text()) == (target == "rv32ec")
    assert_same_bits(module, random_inputs(module, 6))


@pytest.mark.parametrize("bits", [2, 3, 5, 6, 7])
def test_signed_codes_are_read_as_a_sign_and_a_magnitude(bits, target):
    """The negative of a type's lowest entry is one more than its highest, and has to fit too."""
    rng, window = np.random.default_rng(0), {"kernel": (3, 3), "pad": (1, 1, 1, 1), "fill": -3}
    module = one_layer(rng, (3, 9, 11), 9, "i6", f"i{bits}", weights="extreme", **window)
    assert plan_of(module, target).mirrored
    samples = [*random_inputs(module, 6)[0], np.full((3, 9, 11), -31, np.int8)]
    assert_same_bits(module, [np.stack(samples)])


@pytest.mark.parametrize(("entry", "run_length"), [("i5", 8), ("i6", 4), ("i7", 2), ("i3", 2)])
def test_narrow_entries_are_added_as_whole_words(entry, run_length):
    module = one_layer(np.random.default_rng(0), (40,), 8, "u4", entry, weights="extreme")
    assert plan_of(module, "rv32i").lanes.run == run_length


@pytest.mark.parametrize("groups", [1, 8])
def test_padding_is_not_stored(groups, tmp_path):
    window = {"kernel": (3, 3), "pad": (1, 1, 1, 1), "groups": groups}
    module = one_layer(np.random.default_rng(0), (40, 40, 8), 8 // groups, "u5", "i5", **window)
    assert emit(module, tmp_path, target="rv32ec").arena_bytes < 2048


_COMPILERS = {
    "gcc": ("riscv64-unknown-elf-gcc", "-march=rv32im", "-mabi=ilp32"),
    "clang": ("clang", "--target=thumbv6m-none-eabi"),
}


@pytest.mark.parametrize("compiler", _COMPILERS)
@pytest.mark.parametrize(("target_name", "level"), [("rv32i", "-O2"), ("rv32ec", "-Os")])
@pytest.mark.parametrize("kind", [ColumnPlan, ProductPlan])
def test_no_multiplication_where_the_core_has_one(compiler, target_name, level, kind, tmp_path):
    require_tools(_COMPILERS[compiler][0])
    for seed in range(2):
        emit(planned_layer(seed, kind, target_name), tmp_path, target=target_name)
        flags = (level, "-ffreestanding", *STRICT, "-S", "-o", "-")
        lines = run(*_COMPILERS[compiler], *flags, "net.c", folder=tmp_path).decode().splitlines()
        assert not [line for line in lines if line.startswith("\tmul") or "__aeabi" in line]


def test_of_two_layers_that_are_added_the_narrower_sum_is_stored(tmp_path):
    module = parse("""lut.module 1
        const @small : f32[4, 1] = [[1], [-2], [3], [4]]
        const @large : f32[4, 1] = [[90000], [-2], [3], [4]]
        const @up : u8[4] = [20, 3, 0, 1]
        table @a : i8 = linear(@small)
        table @b : i32 = linear(@large)
        func @main(%x: u1[?, 100, 1]) -> i32[?, 100, 4] {
          %i = lut.index @a, %x
          %narrow = lut.gather @a, %i
          %up = shl %narrow, @up
          %j = lut.index @b, %x
          %wide = lut.gather @b, %j
          %y = sub %up, %wide
          return %y
        }""")
    assert_same_bits(module, random_inputs(module))
    assert emit(module, tmp_path).arena_bytes <= 100 * 4 + 32
