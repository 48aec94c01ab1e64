"""Only the conversions at the boundary multiply, and each target uses its own shuffles."""

import functools
import re

import numpy as np
import pytest

import tablenet_ir
from support import ROOT
from support.native import compiled, layer, preferring
from support.programs import random_program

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
