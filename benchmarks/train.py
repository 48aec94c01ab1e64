"""Trains the float models that the benchmarks use. Needs torch.

These are the paper's three networks and a small CNN, each for MNIST and for Fashion-MNIST, and
mnist_mcu, an MLP for microcontrollers that takes MNIST at 16x16 pixels.

Reads FOLDER/data/{mnist,fashion}/ with each data set's four IDX files, or the .npz files that it
makes from them, and writes FOLDER/models/. docs/paper.md says where the data comes from.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import nn

from tablenet_ir.data import files
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError

IDX_FILES = {
    "x_train": "train-images-idx3-ubyte.gz",
    "y_train": "train-labels-idx1-ubyte.gz",
    "x_test": "t10k-images-idx3-ubyte.gz",
    "y_test": "t10k-labels-idx1-ubyte.gz",
}
BATCH = 100
MCU_SIDE = 16  # pixels on each side of mnist_mcu's images
MCU_SAMPLES = 4000  # test images that are saved beside it, to calibrate and score on
# The most that `distorted` changes an image: in radians, as a share of its size, and as a share
# of half its side.
MOST_TURN, MOST_ZOOM, MOST_SHIFT = 0.17, 0.1, 0.12


def linear() -> nn.Module:
    return nn.Sequential(nn.Flatten(), nn.Linear(784, 10))


def tiny() -> nn.Module:
    convolutions = [nn.Conv2d(a, b, 3, 2, 1) for a, b in ((1, 8), (8, 16), (16, 16))]
    body = [layer for convolution in convolutions for layer in (convolution, nn.ReLU())]
    return nn.Sequential(*body, nn.Flatten(), nn.Linear(256, 10))


def mlp() -> nn.Module:
    first = nn.Linear(784, 1024), nn.ReLU(), nn.Dropout(0.2)
    second = nn.Linear(1024, 512), nn.ReLU(), nn.Dropout(0.2)
    return nn.Sequential(nn.Flatten(), *first, *second, nn.Linear(512, 10))


def lenet() -> nn.Module:
    first = nn.Conv2d(1, 32, 5, padding=2), nn.ReLU(), nn.MaxPool2d(2)
    second = nn.Conv2d(32, 64, 5, padding=2), nn.ReLU(), nn.MaxPool2d(2)
    dense = nn.Linear(3136, 1024), nn.ReLU(), nn.Dropout(0.4), nn.Linear(1024, 10)
    return nn.Sequential(*first, *second, nn.Flatten(), *dense)


def mcu() -> nn.Module:
    hidden = [nn.Linear(MCU_SIDE**2, 64), nn.Linear(64, 64), nn.Linear(64, 64)]
    body = [layer for dense in hidden for layer in (dense, nn.ReLU())]
    return nn.Sequential(*body, nn.Linear(64, 10))


@dataclass(frozen=True)
class Plan:
    """How to make and train one model. `rate` is the peak learning rate."""

    data_set: str
    make: Callable[[], nn.Module]
    epochs: int
    rate: float


PAPER_NETS = [(linear, 12, 1e-2), (tiny, 8, 1e-2), (mlp, 8, 2e-3), (lenet, 3, 2e-3)]
PLANS = {
    f"{name}_{make.__name__}": Plan(name, make, epochs, rate)
    for name in ("mnist", "fashion")
    for make, epochs, rate in PAPER_NETS
} | {"mnist_mcu": Plan("mnist", mcu, 40, 5e-3)}


def data_set(folder: Path) -> dict[str, Array]:
    packed = folder.with_suffix(".npz")
    if not packed.exists():
        np.savez(packed, **{key: files.read(str(folder / f)) for key, f in IDX_FILES.items()})
    return dict(np.load(packed))


def as_images(pixels: Array) -> torch.Tensor:
    return torch.tensor(pixels[:, None] / np.float32(255))


def shrunk(images: torch.Tensor) -> torch.Tensor:
    """Images as mnist_mcu takes them: scaled down, each in one row."""
    return nn.functional.interpolate(images, MCU_SIDE, mode="bilinear", antialias=True).flatten(1)


def distorted(images: torch.Tensor) -> torch.Tensor:
    """Each image turned, zoomed and shifted at random, so that a small MLP generalises better."""
    turn, zoom, right, down = 2 * torch.rand(4, len(images)) - 1
    size = 1 + MOST_ZOOM * zoom
    cos, sin = size * torch.cos(MOST_TURN * turn), size * torch.sin(MOST_TURN * turn)
    matrices = torch.stack([cos, -sin, MOST_SHIFT * right, sin, cos, MOST_SHIFT * down], dim=1)
    grid = nn.functional.affine_grid(matrices.view(-1, 2, 3), images.shape, align_corners=False)
    return nn.functional.grid_sample(images, grid, align_corners=False)


def train(plan: Plan, x: torch.Tensor, y: torch.Tensor) -> nn.Module:
    torch.manual_seed(0)
    model = plan.make()
    optimiser = torch.optim.AdamW(model.parameters(), plan.rate, weight_decay=0.05)
    steps = plan.epochs * -(-len(x) // BATCH)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, plan.rate, total_steps=steps)
    for _ in range(plan.epochs):
        for batch in torch.randperm(len(x)).split(BATCH):
            inputs = shrunk(distorted(x[batch])) if plan.make is mcu else x[batch]
            optimiser.zero_grad()
            nn.functional.cross_entropy(model(inputs), y[batch]).backward()
            optimiser.step()
            schedule.step()
    return model.eval()


def export(model: nn.Module, example: torch.Tensor, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    torch.onnx.export(
        model,
        (example,),
        path,
        input_names=["image"],
        output_names=["logits"],
        dynamic_axes={"image": {0: "batch"}, "logits": {0: "batch"}},
        opset_version=17,
        dynamo=False,
    )


def make_model(folder: Path, name: str) -> None:
    """Train a model, write it where the benchmarks look for it, and print its test accuracy."""
    plan = PLANS[name]
    data = data_set(folder / "data" / plan.data_set)
    model = train(plan, as_images(data["x_train"]), torch.tensor(data["y_train"]).long())
    x, labels = as_images(data["x_test"]), data["y_test"].astype(np.int64)
    if plan.make is mcu:
        x, path = shrunk(x), folder / "models" / name / "model.onnx"
        export(model, x[:1], path)
        np.save(path.with_name("inputs.npy"), x[:MCU_SAMPLES].numpy())
        np.save(path.with_name("labels.npy"), labels[:MCU_SAMPLES])
    else:
        path = folder / "models" / "paper" / f"{name}.onnx"
        export(model, x[:1], path)
    with torch.no_grad():
        classes = torch.cat([model(batch).argmax(dim=1) for batch in x.split(BATCH)]).numpy()
    print(f"{path}: {100 * (classes == labels).mean():.2f}% on the test images", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--models", nargs="+", choices=PLANS, default=list(PLANS), help="by default, all of them"
    )
    arguments = parser.parse_args()
    try:
        for name in arguments.models:
            make_model(arguments.folder, name)
    except TableNetError as error:
        parser.exit(1, f"error: {error}; docs/paper.md says where to get the data\n")


if __name__ == "__main__":
    main()
