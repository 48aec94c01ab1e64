"""Writes data as people keep it into the current folder, for the tutorial.

`table` makes flowers.csv, which is invented, and flowers.onnx, which classifies its rows.
`images` saves the bundled Fashion-MNIST test images under pictures/, and lists their classes.
"""

from __future__ import annotations

import csv
import sys
from pathlib import Path

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper
from PIL import Image

MEASUREMENTS = ["sepal length", "sepal width", "petal length", "petal width"]
TYPICAL = {"aster": [5.0, 3.4, 1.5, 0.3], "crocus": [5.9, 2.8, 4.3, 1.3], "lily": [6.6, 3, 5.6, 2]}
GARMENTS = [
    "T-shirt",
    "Trouser",
    "Pullover",
    "Dress",
    "Coat",
    "Sandal",
    "Shirt",
    "Sneaker",
    "Bag",
    "Ankle boot",
]
FLOWERS, PICTURES = 300, 100


def write_table() -> None:
    rng, species = np.random.default_rng(0), list(TYPICAL)
    centres = np.array(list(TYPICAL.values()), np.float32)
    with open("flowers.csv", "w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["id", *MEASUREMENTS, "species"])
        for number, kind in enumerate(rng.integers(len(species), size=FLOWERS)):
            sizes = np.abs(rng.normal(centres[kind], 0.3)).round(1)
            writer.writerow([f"F{number:03}", *sizes, species[kind]])

    # The class whose typical flower is nearest gets the highest score.
    weights = {"w": centres.T, "b": -np.square(centres).sum(axis=1) / 2}
    graph = helper.make_graph(
        [helper.make_node("Gemm", ["sizes", "w", "b"], ["scores"])],
        "flowers",
        [helper.make_tensor_value_info("sizes", TensorProto.FLOAT, ["n", len(MEASUREMENTS)])],
        [helper.make_tensor_value_info("scores", TensorProto.FLOAT, ["n", len(species)])],
        [numpy_helper.from_array(data, name) for name, data in weights.items()],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 18)], ir_version=9)
    onnx.save(model, "flowers.onnx")


def write_images() -> None:
    with np.load(Path(__file__).parent / "fashion" / "test.npz") as data:
        images, labels = data["image"][:PICTURES], data["labels"][:PICTURES]
    for number, (image, label) in enumerate(zip(images, labels, strict=True)):
        folder = Path("pictures", GARMENTS[label])
        folder.mkdir(parents=True, exist_ok=True)
        Image.fromarray(np.rint(image[0] * 255).astype(np.uint8)).save(folder / f"{number}.png")
    Path("classes.txt").write_text("\n".join(GARMENTS) + "\n")


if __name__ == "__main__":
    writers = {"table": write_table, "images": write_images}
    if len(sys.argv) != 2 or sys.argv[1] not in writers:
        sys.exit("usage: own_data.py table|images")
    writers[sys.argv[1]]()
