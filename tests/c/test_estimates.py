"""Without a compiler, code and stack are estimated: never too small, and not far too large."""

import functools

import numpy as np
import pytest
from c.test_simulators import machine
from c.test_small_cores import fitting_program

import tablenet_ir
from support import ROOT
from tablenet_ir.backends.c import BACKEND

FASHION = ROOT / "examples" / "fashion"
CORES = ["rv32i", "rv32ec", "cortex-m0", "avr", "msp430"]


@functools.cache
def fashion(entry):
    with np.load(FASHION / "calibration.npz") as data:
        images = data[data.files[0]][:16]
    settings = {"bits": 5, "chunk": 1, "planes": 1, "entry": entry}
    return tablenet_ir.compile(FASHION / "fashion_tiny.onnx", images, target="rv32ec", **settings)


def excess(module, core):
    """The estimate over the compiler's figure, for the code and for the stack."""
    target = machine(core).target
    real, guess = (BACKEND.footprint(module, target, estimate) for estimate in (False, True))
    assert guess.is_estimate and not real.is_estimate
    assert guess.flash_bytes >= real.flash_bytes and guess.ram_bytes >= real.ram_bytes
    return guess.code_bytes / real.code_bytes, guess.stack_bytes / real.stack_bytes


@pytest.mark.parametrize("core", CORES)
@pytest.mark.parametrize("entry", ["i8", pytest.param("i16", marks=pytest.mark.slow)])
def test_a_real_model_is_overestimated_by_little(entry, core):
    code, stack = excess(fashion(entry), core)
    assert 1.1 < code < 2
    assert 1.1 < stack < 5


@pytest.mark.slow
@pytest.mark.parametrize("core", CORES)
@pytest.mark.parametrize("seed", range(20, 23))
def test_generated_programs_are_not_underestimated(seed, core):
    assert min(excess(fitting_program(seed, core), core)) > 1
