"""The parallel design gives the interpreter's bits, one sample per clock, in few LUTs."""

import numpy as np
import pytest
from c.networks import layer
from verilog.hardware import assert_sound, program_for_hardware

import tablenet_ir
from support import first_quick, require_tools
from support.command import refusal, succeeds
from support.edge_programs import PROGRAMS
from support.models import mlp, normal
from tablenet_ir.backends.verilog.kernels.choice import design_for
from tablenet_ir.backends.verilog.toolchains.simulation import Simulation
from tablenet_ir.backends.verilog.toolchains.synthesis import implement
from tablenet_ir.targets import find_target

XC7 = find_target("xc7")


@pytest.fixture(scope="module")
def network():
    x = normal(200, 8)
    return tablenet_ir.compile(mlp(8, 12, 3), x, target="xc7", min_db=20), x


@pytest.mark.parametrize("seed", first_quick(range(20, 36), 4))
def test_generated_programs(seed, tmp_path):
    assert_sound(program_for_hardware(seed, most_adds=400), tmp_path, design="parallel")


@pytest.mark.parametrize("name", list(PROGRAMS)[1:])
def test_hand_written_programs(name, tmp_path):
    module = tablenet_ir.parse("lut.module 1\n" + PROGRAMS[name])
    assert_sound(module, tmp_path, design="parallel")


@pytest.mark.parametrize(
    ("inputs", "outputs", "entry", "target"),
    [(6, 16, "i3", "xc7"), (70, 1, "i8", "xc7"), (5, 4, "i16", "ice40-hx8k")],
    ids=["shared sums", "several chains", "tables of four bits"],
)
def test_linear_layers_are_regrouped_exactly(inputs, outputs, entry, target, tmp_path):
    module, _, _ = layer((inputs,), outputs, bits=5, planes=1, entry=entry, requantize=False)
    assert_sound(module, tmp_path, design="parallel", target=target)


@pytest.mark.slow
def test_a_sample_leaves_in_every_clock_and_stalls_lose_none(network):
    require_tools("verilator", "c++")
    module, x = network
    design = design_for(module, XC7)
    simulation, frames = Simulation(design), design.boundary.input_frames([x])
    run = simulation.run(frames, "flowing")
    assert (np.diff(run.last_cycles) == 1).all()
    assert (run.last_cycles - run.first_cycles + 1 == design.most_cycles).all()
    np.testing.assert_array_equal(simulation([x])[0], tablenet_ir.build(module, "interp")(x))


@pytest.mark.slow
def test_a_table_shares_its_luts_with_its_adder():
    """Apart, they would take twice as many."""
    require_tools("yosys")
    design = design_for(layer((16,), 3, bits=6, planes=1, entry="i6")[0], XC7)
    found = implement(design)
    assert found.dsps == found.block_rams == 0
    assert found.luts <= 1.15 * design.cells


def test_the_target_and_the_size_pick_the_design(network):
    assert design_for(network[0], XC7).kind == "parallel"
    assert design_for(network[0], XC7, lanes=4).kind == "folded"
    assert design_for(network[0], find_target("ice40-up5k")).kind == "folded"
    assert design_for(layer((100,), 100, bits=2, planes=1, entry="i4")[0], XC7).kind == "folded"


def test_too_large_a_circuit_is_refused(tmp_path):
    layer((64,), 64, bits=8, planes=1, entry="i8")[0].save(tmp_path / "m.lut")
    command = ("emit", tmp_path / "m.lut", "--backend", "verilog", "-o", tmp_path, "--target")
    assert "Try --design folded" in refusal(*command, "ice40-up5k", "--design", "parallel")
    assert "has no lanes" in refusal(*command, "xc7", "--design", "parallel", "--lanes", "2")
    assert "folded design" in succeeds(*command, "xc7", "--design", "folded")
