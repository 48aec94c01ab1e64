"""The int8 network of riscv_int8.py, with the kernels of chips_int8.h for small cores.

It covers convolutions and dense layers with ReLU.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
from riscv_int8 import Int8Network, Tensor

from tablenet_ir.frontend import graph as nodes
from tablenet_ir.support.arrays import Array

_WEIGHT_OFFSET = 128  # see chips_int8.h
_WIDEST_TILE = 4  # both cores run out of registers beyond this


class SmallInt8Network(Int8Network):
    """With `for_avr` the weights are signed, for `mulsu`."""

    def __init__(self, model: Path, calibration: Array, for_avr: bool) -> None:
        self._offset, self._longest_window = 0 if for_avr else _WEIGHT_OFFSET, 0
        super().__init__(model, calibration, sparse_from=0)

    def files(self) -> dict[str, str]:
        kernels = Path(__file__).with_suffix(".h").read_text()
        settings = (
            f"#define WEIGHT {'uint8_t' if self._offset else 'int8_t'}\n"
            f"#define WEIGHT_OFFSET {self._offset}\n"
            f"#define LONGEST_WINDOW {self._longest_window}\n"
        )
        return {"net.c": super().files()["net.c"], "riscv_int8.h": settings + kernels}

    def _array(self, data: Array) -> str:
        if data.dtype == np.int8 and self._offset:
            data = (data.astype(np.int16) + self._offset).astype(np.uint8)
        symbol = super()._array(data)
        self._definitions[-1] = self._definitions[-1].replace("const", "const FLASH", 1)
        return symbol

    def _kernel(self, node: nodes.Linear, x: Tensor, y: Tensor) -> tuple[str, int]:
        if node.groups > 1:
            raise NotImplementedError("grouped convolutions")
        self._longest_window = max(self._longest_window, node.weight.shape[1])
        return "sparse", max(n for n in range(1, _WIDEST_TILE + 1) if y.shape[2] % n == 0)
