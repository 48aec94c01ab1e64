"""What the cost models of the C backend's targets have in common."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from statistics import fmean
from typing import Protocol

from tablenet_ir.design.workload import Workload
from tablenet_ir.targets.cost.bounds import likely_bounds
from tablenet_ir.targets.target import Target


class KernelCost(Protocol):
    """What one layer takes on the kernel that runs it. `CostModel` describes each figure."""

    def cost(self) -> float: ...
    def stored_bytes(self) -> int: ...
    def code_bytes(self) -> float: ...
    def scratch_bytes(self) -> int: ...


@dataclass(frozen=True)
class _Priced:
    work: Workload
    kernels: list[KernelCost]
    cost: float


@dataclass(frozen=True)
class CostByKernel(ABC):
    """A cost model that prices the kernel which a layer gets.

    The kernel depends on the bounds of the layer's sums, which are a guess until its table exists.
    Time is averaged over the likely bounds, and code and RAM are those of the worst.
    """

    target: Target
    # A search asks several questions about one workload in a row, so the last is remembered.
    _last: list[_Priced] = field(default_factory=list, init=False, repr=False, compare=False)

    @abstractmethod
    def kernel(self, work: Workload) -> KernelCost:
        """The kernel of a workload whose `peak` and `span` are known."""

    def cost(self, work: Workload) -> float:
        return self._priced(work).cost

    def stored_bytes(self, work: Workload) -> int:
        kernels = self._kernels(work)
        return kernels[len(kernels) // 2].stored_bytes()

    def code_bytes(self, work: Workload) -> int:
        return math.ceil(max(kernel.code_bytes() for kernel in self._kernels(work)))

    def scratch_bytes(self, work: Workload) -> int:
        return max(kernel.scratch_bytes() for kernel in self._kernels(work))

    def _kernels(self, work: Workload) -> list[KernelCost]:
        return self._priced(work).kernels

    def _priced(self, work: Workload) -> _Priced:
        for priced in self._last:
            if priced.work is work:
                return priced
        kernels = [self.kernel(case) for case in likely_bounds(work)]
        priced = _Priced(work, kernels, fmean(kernel.cost() for kernel in kernels))
        self._last[:] = [priced]
        return priced
