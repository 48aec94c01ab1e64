"""Folders of images with a subfolder for each class, and programs that take raw pixels."""

from pathlib import Path

import numpy as np
import onnx
import pytest
from PIL import Image

import tablenet_ir
from support.command import refusal, succeeds, tablenet
from support.models import chain, interpret
from tablenet_ir.data.images import Images
from tablenet_ir.ir.columns import Slot

CLASSES = ["blue", "green", "red"]
MEAN, STD = np.array([0.7, 0.5, 0.2]), np.array([0.1, 0.2, 0.4])
FLAGS = ("--scale", "1/255", "--mean", "0.7,0.5,0.2", "--std", "0.1,0.2,0.4")
INTERP = ("--backend", "interp", "--json")

# A picture's class is the channel that stands out once pixels are normalised.
Y = np.arange(60) % 3
NORMALISED = (
    np.random.default_rng(0).uniform(-0.4, 0.4, (60, 4, 6, 3)) + np.eye(3)[2 - Y, None, None]
)
PIXELS = np.rint((NORMALISED * STD + MEAN) * 255).astype(np.uint8)
MODEL = chain(
    (3, 4, 6),
    (
        "Conv",
        np.eye(3, dtype=np.float32)[::-1, :, None, None] * np.ones((3, 3), np.float32),
        {"pads": [1] * 4},
    ),
    ("GlobalAveragePool",),
    ("Flatten",),
)
MODEL = onnx.shape_inference.infer_shapes(MODEL)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    onnx.save(MODEL, "m.onnx")
    for n, (pixels, label) in enumerate(zip(PIXELS, Y, strict=True)):
        Path("pictures", CLASSES[label]).mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels).save(f"pictures/{CLASSES[label]}/{n:02}.png")
    Path("pictures/red/Thumbs.db").write_text("not a picture")
    Path("pictures/red/._02.png").write_text("nor is this")


def test_a_program_takes_raw_pixels_and_knows_the_classes():
    assert tablenet("compile", "m.onnx", "--calib", "pictures", *FLAGS, "-o", "m.lut").err == ""
    module = tablenet_ir.load("m.lut")
    assert list(module.header.classes) == CLASSES
    np.testing.assert_equal(interpret(module, np.moveaxis(PIXELS, -1, 1)).argmax(axis=1), Y)

    report = tablenet("eval", "m.lut", "pictures", "--reference", "m.onnx", *INTERP).json()
    assert report["accuracy"] == report["reference_accuracy"] == 100
    assert report["fidelity_db"] > 41
    row = succeeds("run", "m.lut", "pictures/red/02.png", *INTERP[:2]).splitlines()[1]
    assert row.split()[:2] == ["02.png", "red"]

    for path in Path("pictures/blue").iterdir():  # the other classes keep their numbers
        path.unlink()
    assert tablenet("eval", "m.lut", "pictures", *INTERP).json()["accuracy"] == 100


def test_data_that_the_model_would_rather_have_rescaled_draws_a_warning():
    x = np.random.default_rng(0).uniform(0, 1, (200, 2)).astype(np.float32)
    model = chain((2,), ("Gemm", np.float32([[-1, 1], [0, 0]]), np.float32([0.5, -0.5])))
    labels = (x[:, 0] > 0.5).astype(int)
    with pytest.warns(tablenet_ir.TableNetWarning, match="100.0% once .* --scale 1/255$"):
        tablenet_ir.compile(model, x * 255, labels)
    module = tablenet_ir.compile(model, x * 255, labels, scale=1 / 255)
    assert (interpret(module, x * 255).argmax(axis=1) == labels).mean() >= 0.99


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        ((3, 4, 6), np.moveaxis(PIXELS[0], -1, 0)),
        ((4, 6, 3), PIXELS[0]),
        ((3, None, None), np.moveaxis(PIXELS[0], -1, 0)),
        ((24,), np.asarray(Image.fromarray(PIXELS[0]).convert("L")).ravel()),
    ],
)
def test_pixels_get_the_layout_of_the_input(shape, expected):
    np.testing.assert_equal(Images.at(Path("pictures")).pixels(Slot("x", shape))[0], expected)


def test_deep_turned_and_large_pictures_are_read_as_they_look():
    grey, exif = PIXELS[0, :, :, 0], Image.Exif()
    exif[0x0112] = 6  # the camera was turned a quarter to the right
    Image.fromarray(grey.astype(np.uint16) * 257).save("deep.png")
    Image.fromarray(np.rot90(grey)).save("turned.png", exif=exif)
    for name in ("deep.png", "turned.png"):
        np.testing.assert_equal(Images.at(Path(name)).pixels(Slot("x", (1, 4, 6)))[0, 0], grey)
    with pytest.warns(tablenet_ir.TableNetWarning, match="stretched to 3 x 2"):
        assert Images.at(Path("deep.png")).pixels(Slot("x", (2, 3))).shape == (1, 2, 3)


def test_bad_pictures_and_flags_are_named():
    command = ("compile", "m.onnx", "--calib", "pictures", "-o", "m.lut")
    assert "--mean has 2 numbers" in refusal(*command, "--mean", "1,2")
    assert "--scale takes a number" in refusal(*command, "--scale", "1/0")
    assert "must not be zero" in refusal(*command, "--std", "0")
    Path("pictures/red/02.png").write_bytes(Path("pictures/red/02.png").read_bytes()[:60])
    assert "pictures/red/02.png" in refusal(*command)
    assert not Path("m.lut").exists()
