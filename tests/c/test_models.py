"""Trained networks, from the ONNX file to RV32."""

import sys

import numpy as np
import pytest
from c.toolchains import assert_same_bits, run

import tablenet_ir
from support import ROOT, images, require_tools, shared
from tablenet_ir.backends.c import measure
from tablenet_ir.backends.c.toolchains.simulators import riscv


@pytest.fixture(autouse=True)
def tools():
    require_tools("cc", riscv.GCC, riscv.QEMU)


def accuracy(module, x, labels):
    return 100 * (tablenet_ir.build(module, backend="c")(x).argmax(axis=1) == labels).mean()


def test_a_small_cnn_takes_under_one_instruction_per_product():
    model, calibration = (
        shared("models/paper/fashion_tiny.onnx"),
        images("fashion", "train", 512)[0],
    )
    module = tablenet_ir.compile(model, calibration, target="rv32i", bits=5, budget="256KiB")
    x, labels = images("fashion", "test")
    assert accuracy(module, x, labels) >= 89.34 - 0.2  # the float model, less what is allowed
    assert measure(module, x[:50], "rv32i").instructions <= 109_000  # measured: 104,216


def test_an_mlp_fits_a_chip_with_16_kib_of_flash():
    folder = shared("models/mnist_mcu")
    x, labels = np.load(folder / "inputs.npy"), np.load(folder / "labels.npy")
    goal = {"target": "rv32ec", "budget": "13.5KiB", "max_drop": 0.5}
    module = tablenet_ir.compile(folder / "model.onnx", x[::2], labels[::2], **goal)
    assert accuracy(module, x[1::2], labels[1::2]) >= 98.45 - 0.5  # the float model, less max_drop
    found = measure(module, x[1:200:2], "rv32ec")
    assert found.instructions <= 35_500  # measured: 33,932
    assert found.flash_bytes <= 15.5 * 1024
    assert found.ram_bytes <= 1152


@pytest.mark.parametrize("name", ["digits_sklearn", "mnist_cntk", "sine_keras"])
def test_exported_models_give_the_interpreters_bits(name):
    x = np.load(shared(f"models/{name}/inputs.npy"))
    module = tablenet_ir.compile(shared(f"models/{name}/model.onnx"), x[:64:2], target="rv32i")
    assert_same_bits(module, [x[1:17:2]])
    assert measure(module, x[1:5:2], "rv32i").library_calls == ()


def test_the_firmware_example_links_and_classifies(tmp_path):
    require_tools("make")
    settings = [f"BUILD={tmp_path}", f"PYTHON={sys.executable}"]
    settings.append(f"TABLENET={sys.executable} -m tablenet_ir")
    printed = run("make", "-s", *settings, "run", folder=ROOT / "examples/firmware")
    assert b"ankle boot\npullover\ntrousers\ntrousers\n" in printed
