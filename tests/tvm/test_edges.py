"""Values that random programs rarely reach."""

import numpy as np
import pytest

import tablenet_ir
from support.native import compiled
from tablenet_ir.backends import tvm as backend


def awkward_floats():
    """Every binary16 number, the ties between them, their neighbours in f32, and the extremes."""
    halves = np.arange(0x7C00, dtype=np.uint16).view(np.float16).astype(np.float32)
    ties = (halves[1:] + halves[:-1]) / 2
    ends = np.float32([np.inf, 3e38, 2**30, 2**31, 65520, 1e-45, 1e-38, 2**23 + 1])
    positive = np.concatenate([halves, ties, np.nextafter(ties, 0), np.nextafter(ties, 1e9), ends])
    return np.resize(np.concatenate([positive, -positive]), (16000, 16))


@pytest.mark.parametrize(
    ("op", "result"),
    [
        ('encode %x {format = "e5m10", signed = true}', "i32[?, 16]"),
        ('encode %x {format = "e2m0", shift = -3}', "i32[?, 16]"),
        ('encode %x {format = "e7m3", shift = 48, signed = true}', "i32[?, 16]"),
        ('encode %x {format = "e7m10", shift = -48}', "i32[?, 16]"),
        ("round %x", "i32[?, 16]"),
        ("quantize %x {scale = -2.0, zero = 7, min = -16777209, max = 16777223}", "i32[?, 16]"),
        ("shl %x, 31", "f32[?, 16]"),
        ("reduce.max %x {axis = 1}", "f32[?, 1]"),
        ("reduce.argmax %x {axis = 1}", "i32[?, 1]"),
    ],
)
def test_floats(op, result):
    module = tablenet_ir.parse(
        f"lut.module 1\nfunc @main(%x: f32[?, 16]) -> {result} {{\n%y = {op}\nreturn %y\n}}"
    )
    x = np.concatenate([awkward_floats(), np.full((1, 16), -np.inf, np.float32)])
    got, wanted = (tablenet_ir.build(module, name)(x) for name in ("tvm", "interp"))
    np.testing.assert_array_equal(got, wanted, strict=True)


def test_scalar_samples_and_an_input_that_is_returned():
    module = tablenet_ir.parse(
        "lut.module 1\nfunc @main(%x: i8[?], %unused: f32[?, 2]) -> (i8[?], i32[?]) {\n"
        "%y = add %x, %x\nreturn %x, %y\n}"
    )
    x = np.int8([-128, 5, 127])
    same, doubled = backend.build(module)([x, np.zeros((3, 2), np.float32)])
    assert same.tolist() == [-128, 5, 127] and doubled.tolist() == [-256, 10, 254]


@pytest.mark.parametrize(
    ("port", "code", "x"),
    [
        ("u2", "add %x, 0", np.uint8([[255], [2]])),
        ("f32", "quantize %x {scale = 1, min = 0, max = 3}", np.float32([[np.nan], [2]])),
    ],
)
def test_input_that_no_runner_has_checked_stays_inside_tables(port, code, x):
    module = tablenet_ir.parse(
        "lut.module 1\nconst @c : i8[4] = [10, 11, 12, 13]\ntable @t : i8 = values(@c)\n"
        f"func @main(%x: {port}[?, 1]) -> i32[?, 1] {{\n"
        f"%i = {code}\n%y = lut.map @t, %i\nreturn %y\n}}"
    )
    linked, code = compiled(module, "host")
    y = np.zeros((2, 1), np.int32)
    code["main_run"](x, linked.constants, y, np.zeros(linked.arena_bytes, np.uint8))
    assert y[0, 0] in (10, 13) and y[1, 0] == 12


def test_a_long_chain_of_like_layers_shares_its_code():
    lines = ["lut.module 1", "const @w : f32[2, 2] = [[1.0, -1.0], [0.5, 2.0]]"]
    lines += ["table @t : i16 = linear(@w) {planes = 4, scale = 4.0}"]
    lines += ["func @main(%x0: u4[?, 2]) -> u4[?, 2] {"]
    for n in range(40):
        lines += [f"%i{n} = lut.index @t, %x{n}", f"%s{n} = lut.gather @t, %i{n}"]
        lines += [f"%x{n + 1} = clamp %s{n} {{min = 0, max = 15}}"]
    module = tablenet_ir.parse("\n".join([*lines, "return %x40", "}"]))
    linked, _ = compiled(module, "host")
    assert len(linked.steps) <= 9
