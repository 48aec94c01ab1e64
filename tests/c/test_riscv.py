"""The generated C on RV32, under QEMU."""

import pytest
from c.networks import layer
from c.toolchains import STRICT, run

from support import require_tools
from support.programs import random_inputs, random_program
from tablenet_ir import TableNetError
from tablenet_ir.backends.c import emit, measure
from tablenet_ir.backends.c.toolchains import bench
from tablenet_ir.backends.c.toolchains.simulators import riscv
from tablenet_ir.targets import find_target


@pytest.fixture(autouse=True)
def tools():
    require_tools(riscv.GCC, riscv.QEMU)


@pytest.mark.parametrize("seed", range(301, 313))
@pytest.mark.parametrize("target", ["rv32i", "rv32ec"])
def test_objects_call_no_library_at_any_level(seed, target, tmp_path):
    """So they need no multiplication, division, soft float or memset."""
    emit(random_program(seed), tmp_path, target=target)
    flags = find_target(target).toolchain.flags
    for level in ("-O0", "-Os", "-O2", "-O3"):
        run(riscv.GCC, *flags, level, *STRICT, "-c", "net.c", folder=tmp_path)
        assert run(riscv.NM, "-u", "net.o", folder=tmp_path) == b"", level


@pytest.mark.parametrize("seed", range(310, 318))
def test_random_programs_give_the_interpreters_bits(seed):
    module = random_program(seed)
    result = measure(module, random_inputs(module), ("rv32i", "rv32ec")[seed % 2])
    assert (result.samples, result.library_calls) == (9, ())


def test_sizes_are_measured_and_zero_rows_are_skipped(tmp_path):
    module, x, _ = layer((256,), 64, bits=4, planes=1, entry="i4", zeros=0)
    busy, idle = (measure(module, samples, "rv32ec") for samples in (x, x * 0))
    assert idle.instructions < busy.instructions / 4
    report = emit(module, tmp_path, target="rv32ec")
    assert (busy.constant_bytes, busy.static_bytes) == (report.constant_bytes, report.arena_bytes)
    assert 0 < busy.stack_bytes <= 128
    assert 0 < busy.code_bytes <= 1024
    assert busy.ram_bytes == report.ram_bytes + busy.stack_bytes


def test_a_wrong_bit_is_reported(monkeypatch):
    module, x, _ = layer((8,), 4, bits=4, planes=4, entry="i8")
    codes, expected = bench.reference_codes(bench.Sources(module), [x])
    expected[2, 1] ^= 1
    monkeypatch.setattr(bench, "reference_codes", lambda *_: (codes, expected))
    with pytest.raises(TableNetError, match="element 1 of sample 2"):
        measure(module, x, "rv32i")


def test_missing_tools_are_named_by_package(monkeypatch, tmp_path):
    module, x, _ = layer((8,), 4, bits=4, planes=4, entry="i8")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(TableNetError, match="apt install gcc-riscv64-unknown-elf picolibc"):
        measure(module, x, "rv32i")
