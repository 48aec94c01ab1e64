"""The search on test data that it never saw, and beside the best uniform setting."""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from common import PAPER_MODELS, SHARED, Data, print_table

import tablenet_ir
from tablenet_ir.compiler import fulfil
from tablenet_ir.ir.figures import figures
from tablenet_ir.request import Request
from tablenet_ir.search.bounded import Bound
from tablenet_ir.search.fitting import Fitter
from tablenet_ir.search.prediction import predicted_cost
from tablenet_ir.search.space import COST, DISTORTION, Choice, Space
from tablenet_ir.support.sizes import format_size

IMAGES, DROP = 4000, 0.5
BOUNDS = [(name, DROP, None) for name in PAPER_MODELS]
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
        ranked = sorted(
            range(len(found)), key=lambda at: tuple(terms[at, [COST, DISTORTION]]), reverse=True
        )
        designs = ((found[at].design, at) for at in ranked)
        best.append(
            {
                (d.bits, d.partition.chunk, d.partition.planes, d.entry): at
                for d, at in designs
                if not d.symmetric
            }
        )
    shared = [key for key in best[0] if all(key in layer for layer in best)]
    choices = (tuple(layer[key] for layer in best) for key in shared)
    yield from sorted(choices, key=lambda choice: space.total(choice, COST))


def contest_row(data: Data, target: str, budget: str) -> list[str]:
    """Both sides keep to the same budget, and pass the same tests on the same samples."""
    goals: dict[str, Any] = {"target": target, "budget": budget, "max_drop": DROP}
    request = Request(data.model, data.calibration, data.calibration_labels, **goals)
    prepared, bound = request.prepare(), Bound(DROP)
    assert prepared.steering and prepared.checking
    space, searched = Space(prepared.problem), fulfil(request)
    room = Fitter(space, request.limits).room
    ours = [f"{searched.cost:,.0f}", f"{data.drop(searched.module):.2f}"]
    hopeless = 5 * bound.first_guess(prepared.steering)
    for choice in uniform_choices(space):
        too_large = any(space.total(choice, column) > most for column, most in room.items())
        if too_large or space.total(choice, DISTORTION) > hopeless:
            continue
        module, chosen = space.build(choice), space.chosen(choice)
        steered = bound.strain(prepared.steering.measure(module)) <= 1
        if steered and bound.holds(prepared.checking.measure(module)):
            first, cost = chosen[0].workload, predicted_cost(space.problem.target, module)
            setting = f"{first.design.bits}, {first.chunk}, {first.planes}, {first.design.entry}"
            theirs = [setting, f"{cost:,.0f}", f"{data.drop(module):.2f}"]
            return [*theirs, *ours, f"{cost / searched.cost:.2f}x"]
    return ["none passes", "", "", *ours, ""]


def contest_rows(shared: Path) -> Iterator[list[str]]:
    for name, target, budget in CONTESTS:
        data = Data.load(shared, name, IMAGES)
        yield [name, f"{target}, {budget}", *contest_row(data, target, budget)]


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
        sides = ("Cost", "Test drop", "Search: cost", "Test drop")
        print_table((*first, *sides, "Gain"), contest_rows(arguments.shared), left=3)


if __name__ == "__main__":
    main()
