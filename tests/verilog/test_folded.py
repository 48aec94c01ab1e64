"""The folded design gives the interpreter's bits, and takes the cycles that it should."""

import numpy as np
import pytest
from c.networks import layer
from verilog.hardware import assert_sound, program_for_hardware

import tablenet_ir
from support import first_quick, require_tools
from support.models import chain, normal
from tablenet_ir.backends.verilog.kernels.choice import design_for
from tablenet_ir.backends.verilog.toolchains.simulation import Simulation


@pytest.mark.parametrize("seed", first_quick(range(16), 4))
def test_generated_programs(seed, tmp_path):
    module = program_for_hardware(seed, most_adds=5000)
    assert_sound(module, tmp_path, lanes=(1, 3, 8, 16)[seed % 4])


@pytest.mark.parametrize("codebook", [False, True])
def test_a_compiled_network_with_every_kind_of_layer(codebook, tmp_path):
    model = chain(
        (2, 4, 4),
        ("Conv", normal(3, 2, 3, 3), normal(3), {"pads": [1] * 4}),
        ("Relu",),
        ("MaxPool", {"kernel_shape": [2, 2], "strides": [2, 2]}),
        ("Conv", normal(3, 1, 3, 3) / 9, {"pads": [1] * 4, "group": 3}),
        ("Tanh",),
        ("GlobalAveragePool",),
        ("Flatten",),
        ("Gemm", normal(3, 4)),
    )
    module = tablenet_ir.compile(model, normal(64, 2, 4, 4), bits=6, codebook=codebook)
    assert ("codebook" in str(module).partition("\n")[2]) == codebook
    assert_sound(module, tmp_path, lanes=2)


@pytest.mark.slow
def test_zero_rows_are_skipped_and_streams_overlap_the_sums():
    require_tools("verilator", "c++")
    inputs, outputs, lanes, bits = 64, 64, 16, 4
    module, _, _ = layer((inputs,), outputs, bits=bits, planes=1, entry="i4")
    design = design_for(module, None, "folded", lanes)
    x = np.array([[0] * inputs, [5] * inputs, [15] * inputs], np.uint8)
    frames = design.boundary.input_frames([x])
    run = Simulation(design).run(frames, "alone")
    np.testing.assert_array_equal(run.frames, design.boundary.expected_frames(frames))
    _, half, full = run.last_cycles - run.first_cycles
    rows = inputs * bits * outputs // lanes
    assert full - half == rows // 2
    # Besides the rows, only the last slice's results and the pipeline take time.
    assert full <= rows + 2 * lanes + 32
