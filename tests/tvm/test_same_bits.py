"""Every instruction set and kernel gives the interpreter's bits."""

import numpy as np
import pytest

from support.native import assert_same_bits, engine_for, layer, preferring
from support.programs import random_program
from tablenet_ir.backends import tvm as backend
from tablenet_ir.backends.interp import Interpreter
from tablenet_ir.backends.tvm.code.isa import Avx512
from tablenet_ir.backends.tvm.program.lower import lower
from tablenet_ir.ir import ops

TARGETS = ["avx512", "avx2", "x86-64", "aarch64"]
SAME = {"kernel": (3, 3), "pad": (1, 1, 1, 1)}
CODES = [(ops.Shr, [5], {}), (ops.Clamp, [], {"min": 0, "max": 15})]
POOL = (ops.PoolMax, [], {"kernel": (2, 2), "stride": (2, 2)})
EXTREME = np.array([1.0, 1, -1, -1, 1]).repeat(700)

FOR_EVERY_TARGET = {
    "longest byte sums": ("rows", layer((700,), 40, x="u1", peak=127, weights=EXTREME)),
    "longest word sums": ("rows", layer((700,), 70, x="i6", planes=2, peak=32767, weights=EXTREME)),
    "longest sliding sums": (
        "rows",
        layer((3, 5, 128), 5, x="i2", planes=1, window=SAME, peak=127, weights=EXTREME),
    ),
    "pooled convolution": (
        "rows",
        layer((7, 9, 24), 33, window=SAME | {"fill": 3}, chunk=(2,), planes=2, then=[*CODES, POOL]),
    ),
    "depthwise": (
        "registers",
        layer((7, 5, 20), 20, x="u8", planes=4, groups=20, peak=32767, window=SAME),
    ),
    "seven-bit indices": ("registers", layer((5, 4, 3), 4, x="u7", window=SAME, peak=20000)),
    "six-bit indices of bytes": ("registers", layer((37, 50), 8, x="u6", peak=127)),
    "narrow strided convolution": (
        "registers",
        layer((11, 9, 3), 6, x="i6", planes=3, window=SAME | {"stride": (2, 1)}, then=[POOL]),
    ),
}
FOR_THE_HOST = {
    "several strips": ("rows", layer((37,), 1700, chunk=(3,), planes=2)),
    "strips for the cache": ("rows", layer((150,), 2 * 1000, x="u6", planes=3, groups=2, peak=900)),
    "one window": ("rows", layer((3, 4, 6), 900, window={"kernel": (3, 3), "stride": (3, 3)})),
    "sliding groups": ("rows", layer((4, 9, 8), 2 * 70, groups=2, window=SAME, peak=9000)),
    "sliding wide entries": ("rows", layer((12, 3), 5, window={"kernel": (2,)}, peak=100_000)),
    "wide entries": ("rows", layer((5, 20), 19, x="u12", planes=5, peak=100_000)),
    "symmetric": ("rows", layer((4, 4, 8), 9, window=SAME, planes=2, symmetric=True)),
    "chunks across pixels": ("rows", layer((6, 6, 1), 8, window=SAME, chunk=(3,), planes=2)),
    "chunks across lines": ("rows", layer((6, 6, 1), 8, window=SAME, chunk=(4,), planes=2)),
    "dilated groups": ("rows", layer((6, 7, 8), 10, groups=2, window=SAME | {"dilation": (1, 2)})),
    "overlap": ("rows", layer((6, 6, 5), 9 * 18, scatter=SAME, then=[*CODES, POOL])),
    "overlap of windows": ("rows", layer((4, 6, 5), 9 * 2, window=SAME, scatter=SAME)),
    "transposed convolution": (
        "rows",
        layer((4, 6), 12, groups=2, scatter={"kernel": (3,), "stride": (2,), "pad": (1, -2)}),
    ),
    "two tables wide": ("registers", layer((9, 10), 5, chunk=(2,), planes=3, x="u6")),
    "seven-bit indices of bytes": ("registers", layer((9, 4), 4, x="u7", groups=4)),
    "four tables wide": ("registers", layer((9, 4), 4, x="u8", groups=4, peak=900)),
    "too long for a register": ("registers", layer((9, 4), 4, x="u9", groups=4)),
    "odd groups": ("registers", layer((5, 6, 9), 6, groups=3, window=SAME | {"fill": 9})),
    "uneven padding": (
        "registers",
        layer((7, 9, 2), 3, window={"kernel": (4, 5), "stride": (2, 2), "pad": (3, 2, 1, 5)}),
    ),
    "more padding than window": (
        "registers",
        layer((9, 18), 2, x="i4", window={"kernel": (2,), "dilation": (3,), "pad": (6, 5)}),
    ),
    "padding outside the input's type": (
        "registers",
        layer((4, 4, 2), 2, x="u8", planes=4, window=SAME | {"fill": -3}),
    ),
    "many runs": ("registers", layer((700,), 5, x="u2", peak=9000, weights=EXTREME)),
    "uneven chunks": ("registers", layer((40, 7), 3, chunk=(3, 1), planes=1, order="alternating")),
}


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("kernel", ["rows", "registers"])
@pytest.mark.parametrize("seed", range(3))
def test_random_programs_on_each_target(seed, kernel, target, tmp_path):
    module = random_program(seed + 10 * TARGETS.index(target) + len(kernel), floats=seed == 0)
    with preferring(kernel):
        assert_same_bits(module, engine_for(module, target, tmp_path))


@pytest.mark.parametrize(
    ("name", "target"),
    [(name, target) for name in FOR_EVERY_TARGET for target in TARGETS]
    + [(name, "host") for name in FOR_THE_HOST],
)
def test_layers(name, target, tmp_path):
    kernel, module = (FOR_EVERY_TARGET | FOR_THE_HOST)[name]
    with preferring(kernel):
        assert kernel in [call.hint for call in lower(module, Avx512()).calls]
        assert_same_bits(module, engine_for(module, target, tmp_path))


@pytest.mark.parametrize("name", ["longest byte sums", "longest sliding sums"])
def test_the_largest_sums_do_not_overflow(name):
    kernel, module = FOR_EVERY_TARGET[name]
    (port,) = module.inputs
    levels = np.arange(port.scalar.min, port.scalar.max + 1, dtype=port.scalar.dtype)
    x = levels.repeat(np.prod(port.shape)).reshape(-1, *port.shape)
    with preferring(kernel):
        (y,) = backend.build(module)([x])
    np.testing.assert_array_equal(y, Interpreter(module)([x])[0])
    assert np.abs(y).max() > 2**16


def test_the_kernel_follows_the_batch_size():
    module = layer((64,), 2, planes=4)
    few, many = (call for call in lower(module, Avx512()).calls if call.counts is not None)
    assert (few.hint, many.hint) == ("rows", "registers")
    assert 1 in few.counts and few.counts.stop == many.counts.start
    edge = many.counts.start
    assert_same_bits(module, backend.build(module), (edge - 1, edge, 64 + edge - 1, 200))
