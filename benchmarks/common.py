"""The models and samples of the benchmarks, and how their tables are printed."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

import tablenet_ir
from tablenet_ir.frontend.reference import Reference
from tablenet_ir.search.metrics import top1
from tablenet_ir.support.arrays import Array

SHARED = Path(__file__).resolve().parents[2] / "shared"
PAPER_MODELS = [
    f"{s}_{n}" for n in ("linear", "tiny", "mlp", "lenet") for s in ("mnist", "fashion")
]


@dataclass(frozen=True)
class Data:
    """A model, with samples to calibrate on and others to score on."""

    model: Path
    calibration: Array
    calibration_labels: Array | None
    test: Array
    labels: Array | None

    @classmethod
    def load(cls, shared: Path, name: str, training_images: int = 512) -> Data:
        """The paper's models use their data set's split, the others even and odd rows."""
        folder = shared / "models" / name
        if folder.is_dir():
            x, model = np.load(folder / "inputs.npy"), folder / "model.onnx"
            if not (folder / "labels.npy").exists():
                return cls(model, x[::2], None, x[1::2], None)
            y = np.load(folder / "labels.npy")
            return cls(model, x[::2], y[::2], x[1::2], y[1::2])
        with np.load(shared / "data" / f"{name.split('_')[0]}.npz") as images:
            return cls(
                shared / "models" / "paper" / f"{name}.onnx",
                images["x_train"][:training_images, None] / np.float32(255),
                images["y_train"][:training_images],
                images["x_test"][:, None] / np.float32(255),
                images["y_test"],
            )

    @cached_property
    def expected(self) -> Array:
        """ONNX Runtime's last output on the test samples."""
        return Reference(self.model)([self.test])[-1]

    def run(self, module: tablenet_ir.Module, backend: str = "tvm") -> Array:
        """A program's last output on the test samples."""
        y = tablenet_ir.build(module, backend)(self.test)
        return list(y.values())[-1] if isinstance(y, dict) else y

    def drop(self, module: tablenet_ir.Module) -> float:
        """The points of top-1 accuracy that a program loses on the test samples."""
        assert self.labels is not None
        return (
            round(top1(self.expected, self.labels) - top1(self.run(module), self.labels), 2) + 0.0
        )

    def accuracy(self, scores: Array) -> str:
        return f"{100 * (scores.argmax(axis=1) == self.labels).mean():.2f}"


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
    """Markdown, with all but the first `left` columns aligned right."""
    print(f"| {' | '.join(headers)} |")
    print("|" + "---|" * left + "--:|" * (len(headers) - left))
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    print()
