"""Fits the prices of the small cores' cost models to their simulators, and prints the tables.

    PYTHONPATH=tests python -m c.fit_prices narrow|m0 [LAYERS]

Run it after a change to a kernel, and put its output into `targets/cost/small_prices.py`.
"""

import math
import sys
from dataclasses import replace

import numpy as np
from c.networks import layer
from scipy.optimize import nnls

from tablenet_ir import TableNetError
from tablenet_ir.backends.c import measure
from tablenet_ir.design.workload import workload_in
from tablenet_ir.ir.sums import find_sums
from tablenet_ir.targets import find_target
from tablenet_ir.targets.cost import small_prices
from tablenet_ir.targets.cost.events import border
from tablenet_ir.targets.cost.planned import ColumnKernel, Prices, ProductKernel
from tablenet_ir.targets.toolchain import arm_gcc

PULL = 0.05  # how strongly a price is drawn to its present value
LARGEST_TABLE = 30_000  # bytes; a larger array does not build for AVR
MOST_RAM = 12_000  # bytes; the simulated AVR has 16 KiB


def random_layer(rng):
    """A module, its samples and its workload, in the shapes that the search picks among."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    bits, outputs = pick(2, 3, 4, 4, 5, 5, 6, 8), pick(4, 8, 10, 16, 16, 32, 64)
    settings = {"entry": pick("i3", "i4", "i4", "i5", "i6", "i8", "i8", "i16"), "planes": 1}
    settings |= {"zeros": pick(0.1, 0.5, 0.5, 0.75), "symmetric": rng.random() < 0.05}
    settings |= pick(
        {}, {}, {}, {"planes": 2}, {"chunk": pick(2, 3, 4)}, *[{"planes": min(bits, 4)}] * 2
    )
    if settings["entry"] == "i16":
        settings["peak"] = pick(300, 4000)
    window = {
        "kernel": pick((3, 3), (3, 3), (5, 5), (1, 5)),
        "stride": pick((1, 1), (1, 1), (2, 2)),
    }
    kind = pick(
        "dense", "dense", "pointwise", "sliding", "sliding", "first", "depthwise", "overlap"
    )
    if kind == "dense":
        shape, outputs = (pick(32, 64, 128, 256, 400),), pick(outputs, outputs, outputs, 1, 128)
    elif kind == "pointwise":
        shape = (3, 4, pick(8, 16, 64))
    elif kind == "depthwise":
        shape, outputs = (*pick((25, 5), (6, 6), (12, 12)), 4), 4
        settings |= window | {"groups": 4}
    elif kind == "first":
        shape, outputs = (*pick((14, 14), (24, 24)), pick(1, 1, 3)), pick(4, 8, 16)
        settings |= window
    else:
        shape, outputs = (*pick((4, 8), (3, 13), (6, 6)), pick(3, 8, 16)), min(outputs, 32)
        settings |= window | {"form": kind}
    return known_layer(shape, outputs, bits=bits, **settings)


def known_layer(shape, outputs, **settings):
    """A layer whose workload has the bounds of its table, as that of a compiled program has."""
    module, x, work = layer(shape, outputs, **settings, spread=True)
    (total,) = find_sums(module).values()
    return module, x, replace(work, span=workload_in(module, total).span)


def copying(target, work):
    """The cycles in which a lone layer copies its input into padding, where it stores any.

    In a model, the layer before it writes its outputs there instead.
    """
    kernel = target.costs.kernel(bounded(work))
    if not border(work) or isinstance(kernel, ColumnKernel | ProductKernel):
        return 0
    elements = math.prod(work.placement.image) * work.groups * work.inputs // work.taps
    return elements * target.costs.element_cost()


def measured(targets, count):
    """Workloads, each with its measurement on every target."""
    rng, found = np.random.default_rng(0), []
    while len(found) < count:
        try:
            module, x, work = random_layer(rng)
        except TableNetError:  # such as a chunk that is longer than the vector
            continue
        costs = targets[0].costs
        ram = costs.scratch_bytes(work) + x[0].nbytes + work.positions * work.width
        if costs.stored_bytes(work) <= LARGEST_TABLE and ram <= MOST_RAM:
            found.append((work, [measure(module, x, target) for target in targets]))
    return found


def counts(target, names, works, figure):
    """How often each layer pays each price. A figure is linear in them, so one at a time is 1."""
    columns = []
    for name in names:
        model = target.cost_model(target)
        prices = {other: float(other == name) for other in (*names, "flash read")}
        vars(model)["prices"] = Prices(prices, prices)
        columns.append([getattr(model.kernel(bounded(work)), figure)() for work in works])
    return np.array(columns).T


def bounded(work):
    return replace(work, peak=min(work.peak, 2 ** (work.entry_bits - 1)))


def fitted(matrix, wanted, whole, present):
    """The prices that give `wanted`, with errors weighed as shares of `whole`."""
    pull = np.diag(PULL / np.maximum(present, 0.3))
    rows, goal = matrix / whole[:, None], wanted / whole
    prices = nnls(np.r_[rows, pull], np.r_[goal, pull @ present])[0]
    errors = rows @ prices - goal
    print(f"# errors: {errors.std():.1%} rms, {errors.min():+.0%} to {errors.max():+.0%}")
    return prices


def print_table(title, targets, found, figure, are_extras=False):
    """One column per target. With `are_extras`, later columns hold what they add to the first."""
    table, works = getattr(small_prices, title), [work for work, _ in found]
    field = "cycles" if figure == "cost" else "code_bytes"
    figures = np.array([[getattr(one, field) for one in row] for _, row in found], float).T
    if figure == "cost":
        figures -= [[copying(target, work) for work in works] for target in targets]
    columns = []
    for number, (target, whole) in enumerate(zip(targets, figures, strict=False)):
        wanted = whole - figures[0] if are_extras and number else whole
        present = np.array(list(small_prices.column(table, number).values()), float)
        columns.append(fitted(counts(target, list(table), works, figure), wanted, whole, present))
    print(f"{title} = {{")
    for name, prices in zip(table, np.transpose(columns), strict=True):
        print(f'    "{name}": {tuple(float(f"{round(price, 2):.3g}") for price in prices)},')
    print("}")


def main(family, count=150):
    if family == "narrow":
        targets = [find_target("avr"), find_target("msp430")]
        found = measured(targets, int(count))
        print_table("NARROW_CYCLES", targets, found, "cost")
        print_table("NARROW_BYTES", targets, found, "code_bytes")
        return
    core = find_target("cortex-m0")
    waiting = replace(core, memories=replace(core.memories, flash_waits=1))
    targets = [core, waiting, replace(core, toolchain=arm_gcc("cortex-m0"))]
    found = measured(targets, int(count))
    print_table("M0_CYCLES", targets, found, "cost", are_extras=True)
    print_table("M0_BYTES", [core], found, "code_bytes")


if __name__ == "__main__":
    main(*sys.argv[1:])
