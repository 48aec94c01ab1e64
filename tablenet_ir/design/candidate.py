"""A design that a layer could have, with what it costs and how much it errs."""

from __future__ import annotations

from dataclasses import dataclass

from tablenet_ir.design.layer import LayerDesign
from tablenet_ir.design.workload import Workload


@dataclass(frozen=True)
class Candidate:
    """The two noises are variances in the layer's output, summed over its channels.

    `input_noise` comes from rounding the input to codes, `entry_noise` from rounding the entries.
    """

    workload: Workload
    input_noise: float
    entry_noise: float

    @property
    def design(self) -> LayerDesign:
        return self.workload.design

    @property
    def noise(self) -> float:
        return self.input_noise + self.entry_noise
