"""What `tablenet_ir.build` returns."""

import functools
import tracemalloc
import warnings

import numpy as np
import pytest

import tablenet_ir
from support.native import layer
from support.programs import random_inputs
from tablenet_ir import TableNetError, TableNetWarning

WIDE = layer((300,), 600)


@functools.cache
def program(port, op="add %x, 0", result="i64"):
    return tablenet_ir.parse(
        f"lut.module 1\nfunc @main(%x: {port}) -> {result}[?, 2] {{\n%y = {op}\nreturn %y\n}}"
    )


def quantizer():
    quantize = "quantize %x {scale = 10, min = -5, max = 20}"
    return tablenet_ir.build(program("f32[?, 2] {range = [0.0, 2.0]}", quantize))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"backend": "tmv"}, "unknown backend 'tmv'; expected tvm, interp, c"),
        *(({"threads": bad}, "threads must be from 1") for bad in (0, -1, 1.5, "2", True, 10**6)),
        ({"max_table_bytes": "1KiB"}, "past the limit"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(TableNetError, match=message):
        tablenet_ir.build(WIDE, **settings)


@pytest.mark.filterwarnings("error")
def test_nan_is_refused_and_infinities_saturate():
    run = quantizer()
    run(np.ones((1, 2), np.float32))
    y = run(np.float32([[np.inf, -np.inf], [3e38, 0.1]]))
    assert y.dtype == np.int64 and y.tolist() == [[20, -5], [20, 1]]
    with pytest.raises(TableNetError, match="NaN at sample 1"):
        run(np.float32([[np.inf, 0], [0, np.nan]]))


@pytest.mark.parametrize(
    ("scalar", "x"),
    [("u3", np.uint8([[7, 8]])), ("i4", np.int8([[-9, 0]])), ("u32", np.int32([[0, -1]]))],
)
def test_integers_outside_the_type_are_refused(scalar, x):
    with pytest.raises(TableNetError, match="takes whole numbers"):
        tablenet_ir.build(program(f"{scalar}[?, 2]"), "interp")(x)


def test_every_layout_gives_the_same_result():
    run, x = quantizer(), np.float32([[0.1, 0.2], [0.3, 0.4], [0.5, 0.6]])
    read_only = np.frombuffer(x.tobytes(), np.float32).reshape(3, 2)
    unaligned = np.frombuffer(b"\0" + x.tobytes(), np.float32, offset=1).reshape(3, 2)
    strided = x.repeat(2, axis=0)[::2]
    others = [np.asfortranarray(x), x.astype(">f4"), x.astype(float), x.tolist(), {"x": x}]
    for given in [x, read_only, unaligned, strided, *others]:
        assert run(given).tolist() == [[1, 2], [3, 4], [5, 6]]


@pytest.mark.parametrize("backend", ["tvm", "interp"])
def test_no_samples(backend):
    y = tablenet_ir.build(program("u3[?, 2]"), backend)(np.zeros((0, 2), np.uint8))
    assert y.shape == (0, 2) and y.dtype == np.int64


def test_the_range_is_checked_on_the_first_call_and_on_large_batches():
    run = quantizer()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TableNetWarning)
        counts = []
        for samples in (0, 1, 1, 2000):
            run(np.full((samples, 2), 255, np.float32))
            counts.append(len(caught))
    assert counts == [0, 1, 1, 2]


def test_a_call_allocates_only_its_result():
    run, (x,) = tablenet_ir.build(WIDE), random_inputs(WIDE, 3000)
    run(x[:1])
    tracemalloc.start()
    y = run(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < y.nbytes + 10_000
