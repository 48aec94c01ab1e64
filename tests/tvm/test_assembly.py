"""Only the conversions at the boundary multiply, and each target uses its own shuffles."""

import functools
import re

import numpy as np
import pytest
import tvm_ffi
from tvm import tirx

import tablenet_ir
from support import ROOT
from support.native import compiled, layer, preferring
from support.programs import random_program
from tablenet_ir.backends.tvm.code.isa import Avx512
from tablenet_ir.backends.tvm.program.lower import lower

# Products of general registers compute addresses; data is multiplied in vector or float registers.
MULTIPLY = re.compile(
    r"^\s+(v?pmul|v?pmadd|vpdp|v?mul[sp]|v?div[sp]|vf\w*m(add|sub)|v?dpp|fn?mul|fn?m(add|sub|l[as])"
    r"|fdiv|\w*(mul|mla|mls|dot)\w*\s+v\d)",
    re.MULTILINE,
)
SHUFFLES = {
    "avx512": ("vpcompressd", "vpermw"),
    "avx2": ("vpermd", "vpshufb"),
    "aarch64": ("tbl", "tbl"),
}


def functions(module, target):
    """The assembly of each function, by name."""
    parts = re.split(r"^(\w+):.*$", compiled(module, target)[1].inspect_source("asm"), flags=re.M)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def multiplying(module, target):
    found = functions(module, target).items()
    return {name for name, code in found if name.startswith("main") and MULTIPLY.search(code)}


@functools.cache
def network(**settings):
    folder = ROOT / "examples/fashion"
    with np.load(folder / "calibration.npz") as data:
        return tablenet_ir.compile(folder / "fashion_tiny.onnx", data["image"][:64], **settings)


@pytest.mark.parametrize("target", [*SHUFFLES, "x86-64"])
@pytest.mark.parametrize("kernel", ["rows", "registers"])
def test_a_network_multiplies_only_in_its_conversions(kernel, target):
    with preferring(kernel):
        names = multiplying(network(bits=6, planes=2, chunk=2), target)
    assert {re.sub(r"main_|\d.*", "", name) for name in names} == {"quantize", "dequantize"}


@pytest.mark.parametrize("target", SHUFFLES)
@pytest.mark.parametrize("seed", range(3))
def test_random_programs_multiply_only_in_their_conversions(seed, target):
    module = random_program(seed + len(target) * 3, floats=True)
    assert [name for name in multiplying(module, target) if "quantize" not in name] == []


@pytest.mark.parametrize("target", SHUFFLES)
def test_each_target_uses_its_shuffles(target):
    for kernel, instruction in zip(("rows", "registers"), SHUFFLES[target], strict=True):
        with preferring(kernel):
            found = functions(layer((40, 32), 4), target)
        assert any(kernel in name and instruction in code for name, code in found.items())


@pytest.mark.parametrize(
    ("target", "bits", "peak", "instruction"),
    [
        ("icelake-server", 6, 100, r"vpermb\s.*\{z\}"),
        ("icelake-server", 7, 100, "vperm[it]2b"),
        ("avx512", 7, 9000, "vperm[it]2w"),
        ("avx2", 6, 9000, "vpshufb"),
    ],
)
def test_long_indices_are_shuffled_too(target, bits, peak, instruction):
    if target not in SHUFFLES:
        target = {"kind": "llvm", "mtriple": "x86_64-linux-gnu", "mcpu": target}
    with preferring("registers"):
        found = functions(layer((40, 2), 1, x=f"u{bits}", peak=peak), target)
    (code,) = (code for name, code in found.items() if "registers" in name and "ret" in code)
    assert re.search(instruction, code) and "gather" not in code and not MULTIPLY.search(code)


@pytest.mark.parametrize(
    ("kernel", "shape", "settings"),
    [
        ("rows", (40,), {}),
        ("rows", (40,), {"peak": 100_000}),
        ("rows", (9, 9, 4), {"window": {"kernel": (3, 3), "pad": (1, 1, 1, 1)}}),
        ("rows", (4, 4, 4), {"scatter": {"kernel": (2, 2)}}),
        ("registers", (40, 50), {}),
    ],
)
def test_sums_that_may_wrap_are_never_32_bit_arithmetic_in_tir(kernel, shape, settings):
    """TVM marks that as free of overflow. Only the numbers of listed rows are computed with it."""
    module = layer(shape, 32, x="i6", planes=2, **{"peak": 30000} | settings)
    with preferring(kernel):
        (call,) = (call for call in lower(module, Avx512()).calls if call.hint == kernel)
    found = []

    def visit(node):
        is_sum = isinstance(node, tirx.Add | tirx.Sub)
        if is_sum and re.fullmatch(r"u?int32x\d+", str(node.ty.dtype)):
            found.append(str(node))

    tvm_ffi.structural_walk(call.function.body, visit)
    assert [text for text in found if not text.startswith("index")] == []
    assert "int64x" in str(call.function)
