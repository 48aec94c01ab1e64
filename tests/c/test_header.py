"""The header's usage example and helpers, and the self-test."""

import ctypes
import re
from dataclasses import replace

import numpy as np
import pytest
from c.networks import layer
from c.toolchains import STRICT, run

from support import require_tools
from support.programs import random_program
from tablenet_ir import TableNetError, parse
from tablenet_ir.backends.c import emit
from tablenet_ir.backends.c.output.raw import Sensor
from tablenet_ir.backends.interp import Interpreter
from tablenet_ir.ir.header import Header


def quantizer(shape, attributes, scale="[1.0]", scale_shape="1", port=""):
    """A program that returns its input's codes."""
    return parse(
        f"lut.module 1\nconst @s : f32[{scale_shape}] = {scale}\n"
        f"func @main(%x: f32[?, {shape}] {port}) -> i32[?, {shape}] {{\n"
        f"%q = quantize %x {{scale = @s, {attributes}}}\nreturn %q\n}}"
    )


def dequantizer(scales):
    """A program whose two rows of outputs are its inputs times these scales."""
    shape = f"?, 2, {len(scales)}"
    return parse(
        f"lut.module 1\nconst @s : f32[{len(scales)}] = {scales}\n"
        f"func @main(%x: i32[{shape}]) -> f32[{shape}] {{\n"
        "%y = dequantize %x {scale = @s}\nreturn %y\n}"
    )


def loaded(folder, function):
    """The function `f`, defined beside the header and built under the sanitizer's traps."""
    require_tools("gcc")
    (folder / "f.c").write_text(f'#include "net.h"\n{function}\n')
    checks = ["-Wconversion", "-fsanitize=undefined", "-fsanitize-undefined-trap-on-error"]
    run("gcc", *STRICT, *checks, "-O2", "-shared", "-fPIC", "f.c", "-o", "f.so", folder=folder)
    return ctypes.CDLL(str(folder / "f.so")).f


SENSORS = {
    "pixels, by default": (
        quantizer("5", "min = 0, max = 31", "[31.0]", port="{range = [0.0, 1.0]}"),
        *(None, "0..255=0..1"),
    ),
    "counts, by default": (quantizer("5", "min = 0, max = 15", "[0.015]"), None, "0..1000"),
    "ties to even": (quantizer("5", "min = -8, max = 7", "[0.5]"), "-20..20", "-20..20"),
    "a scale for each last axis": (
        quantizer("4, 3", "zero = 9, min = 0, max = 19", "[3.0, -7.5, 40.0]", "3"),
        *["0..1023=-1.5..1.5"] * 2,
    ),
    "a scale for each plane": (
        quantizer("2, 3, 4", "min = -100, max = 300", "[[1.0], [2.5], [0.1]]", "3, 1"),
        *["3..200=150..-50"] * 2,
    ),
    "all of 16 bits": (
        quantizer("7", "min = -128, max = 127", "[99.0]"), *["-32768..32767=-2..2"] * 2
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", SENSORS)
def test_every_reading_gets_the_code_of_its_float(case, tmp_path):
    module, asked, meant = SENSORS[case]
    emit(module, tmp_path, raw=asked or ())
    f = loaded(tmp_path, "void f(net_raw_t *raw, net_input_t *in) { net_quantize_raw(raw, in); }")
    code_type = re.search(r"typedef (\w+)_t net_input_t", (tmp_path / "net.h").read_text())[1]
    sensor, shape = Sensor.parse(meant), module.inputs[0].shape
    limits, size = np.iinfo(sensor.dtype), int(np.prod(shape))
    readings = np.arange(max(sensor.first - 9, limits.min), min(sensor.last + 9, limits.max) + 1)
    raw = np.stack([np.roll(readings, n) for n in range(size)], axis=1).astype(sensor.dtype)
    x = sensor.numbers()[raw.astype(int).clip(sensor.first, sensor.last) - sensor.first]
    codes = np.zeros(raw.shape, code_type)
    for given, got in zip(raw, codes, strict=True):
        f(ctypes.c_void_p(given.ctypes.data), ctypes.c_void_p(got.ctypes.data))
    (expected,) = Interpreter(module)([x.reshape(-1, *shape)])
    np.testing.assert_array_equal(codes, expected.reshape(raw.shape))


def test_pixels_are_divided_as_numpy_divides_them():
    expected = np.arange(256, dtype=np.uint8) / np.float32(255)
    np.testing.assert_array_equal(Sensor.parse("0..255=0..1").numbers(), expected, strict=True)


@pytest.mark.parametrize("raw", ["255", "9..0", "0..70000", "0..9=0..1e99", "0.5..9", "0..9=1"])
def test_a_sensor_that_makes_no_sense_is_refused(raw, tmp_path):
    with pytest.raises(TableNetError, match=r"--raw takes .* as in 0\.\.255=0\.\.1"):
        emit(quantizer("5", "min = 0, max = 31"), tmp_path, raw=raw)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "scales",
    [
        [0.5, 0.5],
        [-0.5, -0.5],
        [0.3, 0.1, 0.70001],
        [1e-30, -3e20, 1.0, 0.0, 3e-5],
        [1.0, 1.0000001],
    ],
)
def test_argmax_compares_the_models_numbers(scales, tmp_path):
    emit(dequantizer(scales), tmp_path)
    f = loaded(tmp_path, "int f(const net_output_t *out) { return net_argmax(out); }")
    random, size = np.random.default_rng(0), 2 * len(scales)
    codes = random.integers(-(2**31), 2**31, (600, size)) >> random.integers(0, 32, (600, 1))
    codes[::3] = -np.abs(codes[::3])
    exact = codes * np.tile(np.float32(scales), 2).astype(np.longdouble)
    found = [f(ctypes.c_void_p(row.ctypes.data)) for row in codes.astype(np.int32)]
    assert found == exact.argmax(axis=1).tolist()


@pytest.mark.parametrize(
    "compiler", ["avr-gcc -mmcu=attiny85", "arm-none-eabi-gcc -mcpu=cortex-m0"]
)
def test_the_helpers_do_not_multiply(compiler, tmp_path):
    compiler, core = compiler.split()
    require_tools(compiler)
    emit(SENSORS["a scale for each plane"][0], tmp_path, "a", raw="0..1023=-50..150")
    emit(dequantizer([0.3, 0.1, 0.7]), tmp_path, "b")
    (tmp_path / "f.c").write_text(
        '#include "a.h"\n#include "b.h"\n'
        "int f(a_raw_t *x, a_input_t *y, b_output_t *z)\n"
        "{ a_quantize_raw(x, y); return b_argmax(z); }"
    )
    for level in ("-Os", "-O2"):
        code = run(compiler, core, level, *STRICT, "-S", "f.c", "-o", "-", folder=tmp_path)
        assert b"f:" in code and not re.search(rb"\bmul|__\w*(mul|div)", code)


def test_the_usage_example_builds_and_runs(tmp_path):
    require_tools("gcc")
    header = emit(SENSORS["pixels, by default"][0], tmp_path).files[0].read_text()
    example = "\n".join(re.findall(r"^ \*     (.*;.*)$", header, re.MULTILINE))
    start = "const net_raw_t readings[] = {0, 9, 200, 255, 7}; int best;"
    main = f'#include "net.h"\nint main(void) {{\n{start}\n{example}\nreturn best != 3;\n}}\n'
    (tmp_path / "main.c").write_text(main)
    run("gcc", *STRICT, "main.c", "net.c", folder=tmp_path)
    run("./a.out", folder=tmp_path)


def test_the_header_names_the_model_and_flags_as_harmless_text(tmp_path):
    require_tools("gcc")
    made = Header(model="a*/ #error ??/\n.onnx", flags="--layer 'fc:bits=4/2' --max-drop 0.5 \\")
    module = replace(quantizer("5", "min = 0, max = 31"), header=made)
    header = emit(module, tmp_path).files[0].read_text()
    assert " * Model: a_/ _error __/_.onnx\n" in header
    assert " * Flags: --layer 'fc:bits=4/2' --max-drop 0.5 _\n" in header
    run("gcc", *STRICT, "-c", "net.c", folder=tmp_path)


@pytest.mark.parametrize("seed", range(400, 404))
def test_the_selftest_passes_on_any_program(seed, tmp_path):
    require_tools("gcc")
    emit(random_program(seed), tmp_path, selftest=True)
    (tmp_path / "main.c").write_text('#include "net.h"\nint main(void) { return !net_selftest(); }')
    run("gcc", *STRICT, "main.c", "net.c", "net_selftest.c", folder=tmp_path)
    run("./a.out", folder=tmp_path)


def test_the_selftest_fails_on_other_tables(tmp_path):
    require_tools("gcc")
    design = {"bits": 4, "planes": 2, "entry": "i8", "requantize": False}
    emit(layer((16,), 8, **design)[0], tmp_path, selftest=True)
    emit(layer((16,), 8, peak=126, **design)[0], tmp_path / "other")
    (tmp_path / "main.c").write_text('#include "net.h"\nint main(void) { return net_selftest(); }')
    run("gcc", "main.c", "other/net.c", "net_selftest.c", folder=tmp_path)
    run("./a.out", folder=tmp_path)
