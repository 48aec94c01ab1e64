"""Fits the rates of the host cost model to this machine, and says how well they predict."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from unittest import mock

import numpy as np
from host_layers import Case
from host_profile import profile

from tablenet_ir.backends.fusion import Kernel, fuse
from tablenet_ir.backends.tvm.code.isa import find_isa
from tablenet_ir.backends.tvm.kernels import choice
from tablenet_ir.backends.tvm.program import lower
from tablenet_ir.backends.tvm.toolchains.target import find_target
from tablenet_ir.support.arrays import Array
from tablenet_ir.targets.cost.host import NANOSECONDS, Counts, Host

SHAPES = (
    Case(1, 784, 1024),
    Case(1, 3136, 1024, zeros=0.8),
    Case(1, 512, 10),
    Case(1, 640, 128),
    Case(28, 1, 32, 5),
    Case(14, 32, 64, 5),
    Case(14, 32, 64, 5, "overlap"),
    Case(32, 3, 16, 3, zeros=0.05),
    Case(32, 16, 16, 3),
    Case(32, 16, 16, 3, "overlap"),
    Case(16, 32, 32, 3, "overlap"),
    Case(8, 64, 64, 3),
    Case(48, 8, 16, zeros=0.2),
    Case(12, 64, 64),
    Case(6, 128, 128),
    Case(48, 8, 8, 3, "depthwise"),
    Case(12, 64, 64, 3, "depthwise"),
    Case(3, 256, 256, 3, "depthwise"),
)
PARTITIONS = (  # bits, planes, chunk, peak
    (8, 4, 1, 6000),
    (8, 8, 1, 6000),
    (8, 2, 2, 2000),
    (10, 4, 1, 20000),
    (4, 4, 1, 300),
    (3, 3, 1, 120),
    (3, 1, 1, 120),
    (3, 1, 4, 120),
    (2, 2, 2, 120),
    (2, 2, 3, 120),
)
_MOST_TABLE_BYTES = 2**26
_MOST_NANOSECONDS = 10**6
_EVICTED = 2**20


def measurements() -> Iterator[tuple[Counts, float]]:
    """For each layer and kernel, the model's counts and the nanoseconds that one sample took."""
    isa = find_isa(find_target())
    host = Host(vector_bytes=isa.vector_bytes, register_bits=isa.register_bits)
    for shape, (bits, planes, chunk, peak) in product(SHAPES, PARTITIONS):
        case = replace(shape, bits=bits, planes=planes, chunk=chunk, peak=peak)
        module = case.module()
        kernel = next(step for step in fuse(module) if isinstance(step, Kernel))
        work = choice.kernel_workload(module.scope, kernel)
        rows = math.inf if choice.fits_rows(module.scope, kernel) else None
        ways = [
            (rows, host.row_counts(work), host.row_cost(work)),
            (1, host.register_counts(work, 1), host.register_cost(work, 1)),
        ]
        for threshold, counts, predicted in ways:
            if work.stored_bytes < _MOST_TABLE_BYTES and predicted < _MOST_NANOSECONDS:
                with mock.patch.object(lower, "choose", return_value=threshold):
                    times = profile(module, case.samples(64), 1, _EVICTED)
                yield counts, 1e9 * sum(t for call, t in times[1:] if call.source != "%y")


def fit(counts: Array) -> Array:
    """Rates that are not negative and bring `counts @ rates` nearest to 1, one at a time."""
    rates = np.zeros(counts.shape[1])
    for _, (n, column) in product(range(2000), list(enumerate(counts.T))):
        step = column @ (1 - counts @ rates) / max(column @ column, 1e-300)
        rates[n] = max(rates[n] + step, 0)
    return rates


def main() -> None:
    shares = np.array(
        [[counts.get(name, 0) / time for name in NANOSECONDS] for counts, time in measurements()]
    )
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
