"""`compile` and choose-partitions agree, so the pass leaves a default program as it is."""

import numpy as np
import pytest

import tablenet_ir
from support.models import TINY, fashion, mlp, normal
from tablenet_ir.design.workload import workload_in
from tablenet_ir.ir.sums import find_sums
from tablenet_ir.passes.pipeline import parse_passes, run_passes
from tablenet_ir.request import Request
from tablenet_ir.search.defaults import default_design
from tablenet_ir.targets import TARGETS
from tablenet_ir.targets.chooser import preference

IMAGES = fashion("calibration")[0][:64]


def opt(module, passes):
    return run_passes(tablenet_ir.parse(str(module)), parse_passes(passes))


@pytest.mark.parametrize("target", ["host", "rv32i", "rv32ec"])
def test_the_default_cnn_is_left_as_it_is(target):
    module = tablenet_ir.compile(TINY, IMAGES, target=target)
    assert opt(module, "choose-partitions") == module
    assert opt(module, f"choose-partitions{{target={target}}}") == module


@pytest.mark.parametrize("target", TARGETS)
def test_a_default_mlp_with_dead_inputs_is_left_as_it_is(target):
    x = np.abs(normal(64, 12)) * (np.arange(12) % 3 == 0)
    module = tablenet_ir.compile(mlp(12, 6, 2), x, target=target)
    assert opt(module, "choose-partitions") == module


def test_a_program_without_samples_is_left_as_it_is():
    module = tablenet_ir.compile(TINY)
    assert opt(module, "choose-partitions") == module


def test_the_pass_finds_its_way_back_from_a_poor_partition():
    module = tablenet_ir.compile(TINY, IMAGES, target="rv32i")
    poor = opt(module, "choose-partitions{table=conv2,chunk=2,planes=4}")
    default, before, after = (
        preference(TARGETS["rv32i"], workload_in(m, list(find_sums(m).values())[1]))
        for m in (module, poor, opt(poor, "choose-partitions"))
    )
    assert after <= default < before / 1.5


def test_the_ir_gives_the_densities_that_the_search_saw():
    chosen = default_design(Request(TINY, IMAGES, target="rv32ec").prepare().problem)
    module = tablenet_ir.compile(TINY, IMAGES, target="rv32ec")
    for candidate, total in zip(chosen, find_sums(module).values(), strict=True):
        found = workload_in(module, total)
        assert found.placement == candidate.workload.placement
        assert found.density == pytest.approx(candidate.workload.density, abs=0.035)
