"""The suite of every backend, under Verilator and with random stalls on both streams.

A build takes seconds, so the two tests with many cases have fewer here. test_folded.py and
test_parallel.py run more programs, under Icarus Verilog.
"""

import pytest
from verilog.hardware import program_for_hardware

from support import require_tools
from support.backend_suite import BackendSuite, assert_same_bits
from support.programs import random_inputs, random_program
from tablenet_ir.backends.verilog import BACKEND

pytestmark = pytest.mark.slow


class TestUnderVerilator(BackendSuite):
    @pytest.fixture
    def backend(self):
        require_tools("verilator", "c++")
        return BACKEND

    @pytest.mark.parametrize("seed", range(100, 106))
    def test_generated_programs(self, backend, seed):
        module = program_for_hardware(seed)
        assert_same_bits(backend, module, random_inputs(module))

    @pytest.mark.parametrize("seed", [4, 9, 14])
    def test_generated_loops_are_refused_by_name(self, backend, seed):
        module = random_program(seed, loops=1)
        assert_same_bits(backend, module, random_inputs(module))

    @pytest.mark.parametrize(("entry", "peak", "inputs"), [("i4", 7, 700), ("i16", 2048, 16)])
    def test_lanes_hold_the_worst_input(self, backend, entry, peak, inputs):
        super().test_lanes_hold_the_worst_input(backend, entry, peak, inputs, sign=-1)
