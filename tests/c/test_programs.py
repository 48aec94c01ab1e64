"""The generated C gives the interpreter's bits."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from c.networks import layer
from c.toolchains import STRICT, assert_same_bits

from support import require_tools
from support.programs import random_inputs, random_program
from tablenet_ir import parse
from tablenet_ir.backends.c import build, emit
from tablenet_ir.backends.c.toolchains import host
from tablenet_ir.backends.interp import Interpreter
from tablenet_ir.targets import HOST, TARGETS, tuning


@pytest.fixture(autouse=True, params=["FAST", "SMALL"])
def each_tuning(request, monkeypatch):
    require_tools("cc")
    monkeypatch.setitem(TARGETS, "host", replace(HOST, tuning=getattr(tuning, request.param)))
    monkeypatch.setattr(host, "_FLAGS", (*host._FLAGS, *STRICT, "-Og"))


@pytest.mark.parametrize("seed", range(40))
def test_random_programs(seed):
    module = random_program(seed)
    assert_same_bits(module, random_inputs(module))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("entry", "peak", "inputs"),
    [("i4", 7, 17), ("i4", 7, 18), ("i4", 7, 700), ("i8", 127, 257), ("i8", 127, 258),
     ("i16", 2047, 16), ("i16", 2048, 16), ("i16", 2048, 50), ("i16", 32767, 3)],
)  # fmt: skip
def test_lanes_hold_the_worst_input(entry, peak, inputs, sign):
    """Every row is at its extreme, in counts on either side of what a lane holds."""
    weights = sign * np.array([1, 1, -1, 1, -1, -1, 1, 1, 1])[:, None]
    module, _, _ = layer(
        (inputs,), 9, bits=2, planes=1, entry=entry, peak=peak, weights=weights, requantize=False
    )
    assert_same_bits(module, random_inputs(module))


PROGRAMS = {
    "shared indices and raw indices": """
        const @r : i8[6, 2] = [[1, 2], [3, -4], [5, 6], [-7, 8], [0, 0], [9, 10]]
        table @t : i8 = rows(@r) {inputs = 3, chunk = 2}
        table @u : i16 = rows(@r) {inputs = 3, chunk = 2}
        func @main(%x: i8[?, 2, 3], %k: u1[?, 2, 2]) -> (i32[?, 2, 2], u2[?, 2, 2]) {
          %i = lut.index @t, %x {plane = 31}
          %a = lut.gather @t, %i
          %b = lut.gather @u, %i
          %c = lut.gather @u, %k
          %d = sub %a, %b
          %e = add %d, %c
          return %e, %i
        }""",
    "digits past the top bit": """
        const @w : f32[1, 2] = [[1.0, 3.0]]
        table @t : i16 = linear(@w) {planes = 4}
        func @main(%x: i32[?, 2]) -> i32[?, 1] {
          %i = lut.index @t, %x {plane = 30}
          %y = lut.gather @t, %i
          return %y
        }""",
    "a table with no stored row": """
        const @w : f32[5, 2] = [[1, 2], [3, 4], [5, 6], [7, 8], [9, 1]]
        const @n : u8[2] = [0, 0]
        table @t : i8 = linear(@w) {widths = @n}
        func @main(%x: u1[?, 2]) -> i32[?, 5] {
          %i = lut.index @t, %x
          %y = lut.gather @t, %i
          return %y
        }""",
    "an input that is returned, and one that is unused": """
        func @main(%unused: f32[?, 3], %x: i32[?, 4]) -> ("a": i32[?, 4], "b": i64[?, 4]) {
          return %x, %x
        }""",
    "a constant result": """
        const @c : i32[2] = [-2147483648, 2147483647]
        func @main(%x: f32[?, 3]) -> i32[?, 2] {
          %y = broadcast @c
          return %y
        }""",
    "one input quantized twice": """
        func @main(%x: f32[?, 40]) -> i32[?, 40] {
          %a = quantize %x {scale = 4.0, min = -8, max = 7}
          %b = quantize %x {scale = -0.5, zero = 100, min = 0, max = 300}
          %y = add %a, %b
          return %y
        }""",
    "scalars": """
        func @main(%x: f32[?]) -> f32[?] {
          %a = quantize %x {scale = 4.0, min = -8, max = 7}
          %b = shl %a, 2
          %y = dequantize %b {scale = 0.1}
          return %y
        }""",
    "a transposed convolution's negative padding": """
        func @main(%x: i8[?, 4, 6]) -> i32[?, 10, 2] {
          %y = overlap_add %x {kernel = [3], stride = [2], pad = [1, -2]}
          return %y
        }""",
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_hand_written_programs(name):
    module = parse("lut.module 1\n" + PROGRAMS[name])
    assert_same_bits(module, random_inputs(module))


@pytest.mark.parametrize("kind", ["i32", "f32"])
def test_minifloat_encoding(kind):
    formats = [("e5m10", "true", 15), ("e7m10", "false", -48)]
    formats += [("e2m0", "true", 48), ("e4m3", "false", 0)]
    lines = [
        f'%y{n} = encode %x {{format = "{format}", signed = {signed}, shift = {shift}}}'
        for n, (format, signed, shift) in enumerate(formats)
    ]
    body = "\n".join([*lines, "%y = concat %y0, %y1, %y2, %y3 {axis = 1}", "return %y"])
    module = parse(f"lut.module 1\nfunc @main(%x: {kind}[?, 1]) -> i32[?, 4] {{\n{body}\n}}")
    # Halfway cases and their neighbours, where rounding twice would differ from rounding once.
    ties = (np.arange(1, 4096, 61)[:, None] << np.arange(20)).ravel()
    x = np.concatenate([ties - 1, ties, ties + 1, -ties, [-(2**31), 2**31 - 1]])
    if kind == "f32":
        x = np.concatenate([x, x * 2.0**-30, x * 2.0**-140, x * 2.0**40, [np.inf, -np.inf]])
    assert_same_bits(module, [x.astype(module.inputs[0].scalar.dtype)[:, None]])


def test_a_long_chain_of_ops():
    chain = "\n".join(f"%v{n + 1} = add %v{n}, {n % 7 - 3}" for n in range(1200))
    text = f"lut.module 1\nfunc @main(%v0: i8[?, 1]) -> i32[?, 1] {{\n{chain}\nreturn %v1200\n}}"
    module = parse(text)
    assert_same_bits(module, random_inputs(module))


def test_a_pool_after_a_layer_needs_no_buffer_between(tmp_path):
    module, x, _ = layer((17, 16, 2), 12, bits=3, planes=3, entry="i8", kernel=(1, 1), pool=(2, 2))
    assert_same_bits(module, [x])
    assert emit(module, tmp_path).arena_bytes < 17 * 16 * 12


def test_threads_may_share_an_engine():
    module, x, _ = layer((12, 12, 8), 40, bits=4, planes=2, entry="i8", kernel=(3, 3))
    engine, expected = build(module), Interpreter(module)([x])[0]
    with ThreadPoolExecutor(4) as pool:
        for (y,) in pool.map(engine, [[x]] * 16):
            np.testing.assert_array_equal(y, expected)
