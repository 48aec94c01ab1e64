"""The search on test data that it never saw, and beside the best uniform setting."""

from __future__ import annotations

import argparse
import itertools
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from common import PAPER_MODELS, SHARED, Data, print_table

import tablenet_ir
from tablenet_ir.compiler import fulfil
from tablenet_ir.ir.figures import figures
from tablenet_ir.ir.limits import format_size, parse_size
from tablenet_ir.request import Request
from tablenet_ir.search.metrics import fidelity
from tablenet_ir.search.realize import predicted_cost
from tablenet_ir.search.space import BYTES, COST, Choice, Space

IMAGES = 4000
BOUNDS = [(name, 0.5, None) for name in PAPER_MODELS]
BUDGETS = [("mnist_mlp", 0.3, "1.5MiB"), ("mnist_lenet", 0.3, "4MiB")]
CONTESTS = [
    ("mnist_mcu", "rv32ec", "13.5KiB"),
    ("mnist_mcu", "rv32i", "64KiB"),
    ("mnist_tiny", "rv32i", "32KiB"),
    ("fashion_tiny", "rv32i", "64KiB"),
    ("fashion_tiny", "rv32i", "256KiB"),
    ("fashion_mlp", "host", "4MiB"),
]


def bound_rows(shared: Path) -> Iterator[list[str]]:
    for name, drop, budget in (*BOUNDS, *BUDGETS):
        data, started = Data.load(shared, name, IMAGES), time.perf_counter()
        module = tablenet_ir.compile(
            data.model, data.calibration, data.calibration_labels, max_drop=drop, budget=budget
        )
        seconds = f"{time.perf_counter() - started:.0f}"
        size = format_size(figures(module).stored_bytes)
        yield [name, f"{drop}", budget or "", f"{data.drop(module):.2f}", size, seconds]


def uniform_choices(space: Space) -> Iterator[Choice]:
    """Every setting of bits, chunk, planes and entry that all layers can share, cheapest first.

    Each layer still gets its cheapest form, and its more accurate scales, under that setting.
    """
    best: list[dict[object, int]] = []
    for found, terms in zip(space.candidates, space.terms, strict=True):
        ranked = sorted(range(len(found)), key=lambda at: tuple(terms[at, [COST, 2]]), reverse=True)
        plans = ((found[at].plan, at) for at in ranked)
        best.append(
            {(p.bits, p.chunk, p.planes, p.entry): at for p, at in plans if not p.symmetric}
        )
    shared = [key for key in best[0] if all(key in layer for layer in best)]
    choices = (tuple(layer[key] for layer in best) for key in shared)
    yield from sorted(choices, key=lambda choice: space.total(choice, COST))


def contest_rows(shared: Path) -> Iterator[list[str]]:
    """The search is asked for the fidelity that the uniform winner has on the calibration data.

    The winner is the cheapest uniform setting within the budget that loses at most 0.5 test points.
    It is picked with the test labels, which the search never sees.
    """
    for name, target, budget in CONTESTS:
        data = Data.load(shared, name, IMAGES)
        request = Request(data.model, data.calibration, target=target, budget=budget, hold_out=True)
        prepared = request.prepare()
        assert prepared.checking is not None
        space = Space(prepared.problem, parse_size(budget))
        fitting = (
            c
            for c in uniform_choices(space)
            if space.total(c, BYTES) + space.overhead <= space.budget
        )
        built = ((choice, space.build(choice)) for choice in fitting)
        choice, uniform = next(itertools.dropwhile(lambda pair: data.drop(pair[1]) > 0.5, built))
        design = space.design(choice)
        cost = predicted_cost(space.problem, design, uniform)
        searched = fulfil(replace(request, min_db=prepared.checking.measure(uniform).db - 0.5))
        plan = design[0].plan
        row = [
            name,
            f"{target}, {budget}",
            f"{plan.bits}, {plan.chunk[0]}, {plan.planes}, {plan.entry}",
        ]
        for module, price in ((uniform, cost), (searched.module, searched.cost)):
            db = fidelity(data.run(module), data.expected)
            row += [f"{db:.1f}", f"{data.drop(module):.2f}", f"{price:,.0f}"]
        yield [*row, f"{cost / searched.cost:.2f}x"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=SHARED)
    parser.add_argument("--only", choices=("bounds", "uniform"))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", tablenet_ir.TableNetWarning)
    if arguments.only != "uniform":
        headers = ("Model", "`--max-drop`", "`--budget`", "Test drop", "Stored", "Search (s)")
        print_table(headers, bound_rows(arguments.shared))
    if arguments.only != "bounds":
        first = ("Model", "Target, budget", "Uniform bits, chunk, planes, entry")
        sides = ("dB", "Drop", "Cost", "Search: dB", "Drop", "Cost")
        print_table((*first, *sides, "Gain"), contest_rows(arguments.shared), left=3)


if __name__ == "__main__":
    main()
