"""The models and samples of the RISC-V benchmarks, and how their tables are printed."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tablenet_ir.ir.geometry import Array

SHARED = Path(__file__).resolve().parents[2] / "shared"
_TRAINING_IMAGES = 512


@dataclass(frozen=True)
class Data:
    """A model, with samples to calibrate on and others to score on."""

    model: Path
    calibration: Array
    calibration_labels: Array | None
    test: Array
    labels: Array | None

    @classmethod
    def load(cls, shared: Path, name: str) -> Data:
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
                images["x_train"][:_TRAINING_IMAGES, None] / np.float32(255),
                images["y_train"][:_TRAINING_IMAGES],
                images["x_test"][:, None] / np.float32(255),
                images["y_test"],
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
