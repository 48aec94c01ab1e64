"""`--flash` and `--ram` bound all that a model takes."""

import re

import numpy as np
import pytest

import tablenet_ir
from support import require_tools
from support.command import refusal, succeeds, tablenet
from support.models import chain, interpret, mlp, normal
from tablenet_ir.backends.c import BACKEND, measure
from tablenet_ir.compiler import fulfil
from tablenet_ir.request import Request
from tablenet_ir.search.settings import Settings
from tablenet_ir.targets import TARGETS

MLP, X = mlp(24, 32, 6), normal(64, 24)
SAME = {"pads": [1, 1, 1, 1]}
CNN = chain(
    (1, 24, 8),
    *[("Conv", normal(16, 1, 3, 3) / 3, SAME), ("Relu",)],
    *[("Conv", normal(4, 16, 3, 3) / 12, SAME | {"strides": [4, 4]})],
)
IMAGES = np.abs(normal(16, 1, 24, 8))
CHIP = TARGETS["rv32ec"]


@pytest.fixture(autouse=True)
def tools():
    require_tools("riscv64-unknown-elf-gcc", "qemu-system-riscv32")


def compiled(model=MLP, x=X, bits=6, **limits):
    """With the bits pinned, the search weighs an eighth of the designs."""
    return tablenet_ir.compile(model, x, bits=bits, target=CHIP.name, **limits)


def test_the_simulated_chip_confirms_both_limits_and_the_flash_is_used():
    found = measure(compiled(flash="4KiB", ram=600), X[:4], CHIP.name)
    assert 0.85 * 4096 < found.flash_bytes <= 4096
    assert found.ram_bytes <= 600


@pytest.mark.filterwarnings("ignore::tablenet_ir.TableNetWarning")
@pytest.mark.parametrize(
    "limits",
    [{"flash": 300}, {"ram": 40}, pytest.param({"flash": 300, "ram": 40}, marks=pytest.mark.slow)],
)
def test_an_impossible_request_names_the_smallest_that_fits(limits):
    with pytest.raises(tablenet_ir.TableNetError, match="no design fits") as caught:
        compiled(**limits)
    named = {name: int(size) for name, size in re.findall(r"--(\w+) (\d+)", str(caught.value))}
    assert named.keys() == limits.keys()
    found = BACKEND.footprint(compiled(**named), CHIP)
    assert all(getattr(found, f"{name}_bytes") <= size for name, size in named.items())
    if len(named) == 1:
        with pytest.raises(tablenet_ir.TableNetError, match="no design fits"):
            compiled(**{name: size - 1 for name, size in named.items()})


def test_layers_run_line_by_line_only_where_ram_asks_for_it():
    roomy, tight = (compiled(CNN, IMAGES, ram=ram, bits=8) for ram in ("8KiB", "2KiB"))
    assert (roomy.header.line_by_line, tight.header.line_by_line) == (0, 24 * 8 * 16)
    assert measure(tight, IMAGES[:2], CHIP.name).ram_bytes <= 2048
    error = interpret(tight, IMAGES) - interpret(roomy, IMAGES)
    assert np.abs(error).max() < 0.05


def test_without_the_compiler_sizes_are_estimated_on_the_safe_side(monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.setenv("PATH", str(tmp_path))
        result = fulfil(
            Request(MLP, X, None, Settings(bits=(6,)), target=CHIP.name, flash="8KiB", ram="1KiB")
        )
    assert "estimated on the safe side, because riscv64-unknown-elf-gcc" in " ".join(result.notes)
    found = BACKEND.footprint(result.module, CHIP)
    assert not found.is_estimate
    assert found.flash_bytes <= 8192 and found.ram_bytes <= 1024


@pytest.mark.parametrize("limits", [{}, pytest.param({"flash": "60KiB"}, marks=pytest.mark.slow)])
def test_tables_keep_within_the_reach_of_an_avr(limits):
    """With whole codes as indices, the default table has 16-bit entries and takes 75 KiB."""
    require_tools("avr-gcc")
    model, x = mlp(40, 64), normal(32, 40)
    module = tablenet_ir.compile(model, x, bits=8, planes=4, target="avr", **limits)
    assert BACKEND.footprint(module, TARGETS["avr"]).constant_bytes < 2**15 + 1024
    assert module.header.flags.endswith(f"--flash {limits.get('flash', '48KiB')}")


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.onnx").write_bytes(MLP.SerializeToString())
    np.save("x.npy", X)
    return ["compile", "m.onnx", "--calib", "x.npy", "-o", "m.lut"]


def test_a_named_chip_sets_both_limits_and_compile_prints_both_sizes(files):
    report = succeeds(*files, "--target", "CH32V003", "--bits", 7)
    assert re.search(r"^Flash: .* KiB .*\nRAM: \d+ B ", report, re.MULTILINE)
    found = tablenet("bench", "m.lut", "x.npy", "--target", "CH32V003", "--json").json()
    assert found["flash_bytes"] <= 16 * 1024 and found["ram_bytes"] <= 2 * 1024


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--flash 16KiB", "--flash and --ram need a chip"),
        ("--target ch32v003 --ram 4KiB", "more than the 2.0 KiB that ch32v003 has"),
        ("--target rv32i --ram lots", "'lots' is not a size"),
    ],
)
def test_bad_limits_are_named(files, flags, message):
    assert message in refusal(*files, *flags.split())
