"""Trains the paper's three networks and a small CNN as plain float models. Needs torch.

Reads FOLDER/data/{mnist,fashion}/ with each data set's four IDX files, or the .npz files that it
makes from them, and writes FOLDER/models/paper/.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import nn

from tablenet_ir.data import files
from tablenet_ir.support.arrays import Array

IDX_FILES = {
    "x_train": "train-images-idx3-ubyte.gz",
    "y_train": "train-labels-idx1-ubyte.gz",
    "x_test": "t10k-images-idx3-ubyte.gz",
    "y_test": "t10k-labels-idx1-ubyte.gz",
}
BATCH = 100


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


# Each network with its epochs and peak learning rate.
NETS: list[tuple[Callable[[], nn.Module], int, float]] = [
    (linear, 12, 1e-2),
    (tiny, 8, 1e-2),
    (mlp, 8, 2e-3),
    (lenet, 3, 2e-3),
]


def data_set(folder: Path) -> dict[str, Array]:
    packed = folder.with_suffix(".npz")
    if not packed.exists():
        np.savez(packed, **{key: files.read(str(folder / f)) for key, f in IDX_FILES.items()})
    return dict(np.load(packed))


def train(model: nn.Module, x: torch.Tensor, y: torch.Tensor, epochs: int, rate: float) -> None:
    optimiser = torch.optim.AdamW(model.parameters(), rate, weight_decay=0.05)
    steps = epochs * -(-len(x) // BATCH)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, total_steps=steps)
    for _ in range(epochs):
        for batch in torch.randperm(len(x)).split(BATCH):
            optimiser.zero_grad()
            nn.functional.cross_entropy(model(x[batch]), y[batch]).backward()
            optimiser.step()
            schedule.step()
    model.eval()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    (models := folder / "models" / "paper").mkdir(parents=True, exist_ok=True)
    for name in ("mnist", "fashion"):
        data = data_set(folder / "data" / name)
        x = torch.tensor(data["x_train"][:, None] / np.float32(255))
        for make, epochs, rate in NETS:
            torch.manual_seed(0)
            train(model := make(), x, torch.tensor(data["y_train"]).long(), epochs, rate)
            torch.onnx.export(
                model,
                (x[:1],),
                path := models / f"{name}_{make.__name__}.onnx",
                input_names=["image"],
                output_names=["logits"],
                dynamic_axes={"image": {0: "batch"}, "logits": {0: "batch"}},
                opset_version=17,
                dynamo=False,
            )
            print(path, flush=True)


if __name__ == "__main__":
    main()
