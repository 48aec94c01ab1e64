"""Fits the rates of the host cost model to this machine, and says how well they predict."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from unittest import mock

import numpy as np
from host_layers import Case
from host_profile import Profile

from tablenet_ir.backends.fusion import Kernel, fuse
from tablenet_ir.backends.tvm.code.isa import find_isa
from tablenet_ir.backends.tvm.kernels import choice
from tablenet_ir.backends.tvm.program import lower
from tablenet_ir.backends.tvm.toolchains.target import find_target
from tablenet_ir.design.workload import Workload
from tablenet_ir.support.arrays import Array
from tablenet_ir.targets.cost.host import Counts

SHAPES = (
    Case(1, 784, 1024),
    Case(1, 3136, 1024, zeros=0.8),
    Case(1, 512, 10),
    Case(1, 640, 128, zeros=0),
    Case(1, 128, 128),
    Case(28, 1, 32, 5),
    Case(22, 1, 64, 5, stride=2, zeros=0),
    Case(14, 32, 64, 5, zeros=0.7),
    Case(14, 32, 64, 5, "overlap"),
    Case(32, 3, 16, 3, zeros=0.05),
    Case(48, 3, 8, 3, stride=2, zeros=0.05),
    Case(32, 16, 16, 3, zeros=0.4),
    Case(32, 16, 16, 3, "overlap"),
    Case(32, 16, 32, 3, stride=2, zeros=0.3),
    Case(16, 32, 32, 3),
    Case(8, 64, 64, 3, zeros=0.8),
    Case(48, 8, 16, zeros=0.2),
    Case(24, 32, 32),
    Case(12, 64, 64),
    Case(6, 128, 128, zeros=0.7),
    Case(48, 8, 8, 3, "depthwise"),
    Case(24, 32, 32, 3, "depthwise", stride=2),
    Case(12, 64, 64, 3, "depthwise"),
    Case(3, 256, 256, 3, "depthwise"),
)
PARTITIONS = (  # bits, planes, chunk, peak
    (8, 4, 1, 6000),
    (4, 4, 1, 1000),
    (3, 3, 1, 120),
    (6, 6, 1, 3000),
    (8, 2, 2, 2000),
    (6, 3, 1, 120),
    (5, 5, 1, 2000),
    (10, 5, 1, 12000),
    (3, 1, 4, 120),
    (7, 7, 1, 2000),
    (4, 1, 1, 120),
    (2, 2, 3, 120),
    (8, 8, 1, 6000),
)
_EVERY = 3  # each shape takes one partition in so many, and the next shape the next
_MOST_TABLE_BYTES = 2**24
_MOST_NANOSECONDS = 500_000
_HOPELESS = 4  # a kernel is not timed if it is predicted to take so many times as long as the other
_EVICTED = 2**20
_SAMPLES, _TURNS = 12, 12
HOST = choice.host_model(find_isa(find_target()))
NANOSECONDS = HOST.cpu.nanoseconds


@dataclass(frozen=True)
class Timed:
    """One layer under one kernel, and the nanoseconds that a sample took."""

    work: Workload
    in_registers: bool
    nanoseconds: float

    @property
    def counts(self) -> Counts:
        if self.in_registers:
            return HOST.register_counts(self.work, 1)
        return HOST.row_counts(self.work)


def _profiles() -> Iterator[tuple[Workload, bool, Profile]]:
    for shape, (bits, planes, chunk, peak) in list(product(SHAPES, PARTITIONS))[::_EVERY]:
        case = replace(shape, bits=bits, planes=planes, chunk=chunk, peak=peak)
        if case.channels * case.outputs * 2 ** (planes * chunk) > _MOST_TABLE_BYTES:
            continue
        module = case.module()
        kernel = next(step for step in fuse(module) if isinstance(step, Kernel))
        work = choice.kernel_workload(module.scope, kernel)
        rows = math.inf if choice.fits_rows(module.scope, kernel) else None
        most = min(_HOPELESS * HOST.cost(work), _MOST_NANOSECONDS)
        for threshold, predicted in ((rows, HOST.row_cost(work)), (1, HOST.register_cost(work, 1))):
            if work.stored_bytes < _MOST_TABLE_BYTES and predicted < most:
                with mock.patch.object(lower, "choose", return_value=threshold):
                    profile = Profile(module, case.samples(_SAMPLES), 1, _EVICTED)
                yield work, threshold == 1, profile


def measurements() -> list[Timed]:
    """All kernels are built first and then timed in turns, so that all meet the same machine."""
    built = list(_profiles())
    for _, (_, _, profile) in product(range(_TURNS), built):
        profile.measure(2)
    return [
        Timed(work, in_registers, 1e9 * sum(t for c, t in profile.times()[1:] if c.source != "%y"))
        for work, in_registers, profile in built
    ]


def fit(counts: Array) -> Array:
    """Rates that are not negative and bring `counts @ rates` nearest to 1, one at a time."""
    rates = np.zeros(counts.shape[1])
    for _, (n, column) in product(range(2000), list(enumerate(counts.T))):
        step = column @ (1 - counts @ rates) / max(column @ column, 1e-300)
        rates[n] = max(rates[n] + step, 0)
    return rates


def main() -> None:
    timed = measurements()
    shares = np.array([[t.counts.get(n, 0) / t.nanoseconds for n in NANOSECONDS] for t in timed])
    fitted = fit(shares)
    print(f"| Rates, on {len(shares)} kernels | Median error | 90th percentile |\n|---|--:|--:|")
    for label, rates in (("Built in", list(NANOSECONDS.values())), ("Fitted now", fitted)):
        median, high = np.percentile(np.abs(shares @ rates - 1), [50, 90])
        print(f"| {label} | {median:.0%} | {high:.0%} |")
    print()
    for name, rate in zip(NANOSECONDS, fitted, strict=True):
        print(f'    "{name}": {rate:.2g},')


if __name__ == "__main__":
    main()
