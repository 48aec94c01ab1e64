"""Reproduces the paper's results from compiled programs, as plots and as Markdown tables."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from common import SHARED, Data, print_table
from matplotlib import rc_context
from matplotlib.figure import Figure

import tablenet_ir
from tablenet_ir.ir.figures import figures
from tablenet_ir.support.sizes import format_size

Options = dict[str, Any]

SETS = {"mnist": "MNIST", "fashion": "Fashion-MNIST"}
NETS = {"linear": "Linear", "mlp": "MLP", "lenet": "LeNet"}
BITS = range(1, 9)
PAPER = {"entry": "f16", "conv": "overlap"}
THREE_BITS = PAPER | {"bits": 3, "planes": 1}
PLANES = PAPER | {"format": "binary16", "chunk": 1, "planes": 1}
WHOLE = PLANES | {"planes": 11, "layers": {0: {"bits": 8, "planes": 8}}}
# Name, network, options, and the paper's size, additions and MNIST accuracy.
DESIGNS: list[tuple[str, str, Options, tuple[str, str, str]]] = [
    ("3 bits, chunk 14", "linear", THREE_BITS | {"chunk": 14}, ("17.5 MiB", "1,650", "about 92.4")),
    ("3 bits, chunk 1", "linear", THREE_BITS | {"chunk": 1}, ("30.6 KiB", "23,520", "about 92.4")),
    ("whole values", "mlp", WHOLE, ("32.7 GiB", "1,330,678", "98.4")),
    ("binary16 planes", "mlp", PLANES, ("162.6 MiB", "14,652,918", "98.4")),
    ("binary16 planes", "lenet", PLANES, ("400 MiB", "37.4M", "about 99.2")),
    ("4 bits, integer entries", "lenet", {"bits": 4}, ("", "", "95.6")),
]
RUNNABLE = 2**30


def compiled(data: Data, options: Options) -> tablenet_ir.Module:
    return tablenet_ir.compile(data.model, data.calibration, **options)


def design_rows(data: dict[str, Data]) -> Iterator[list[str]]:
    for net, title in NETS.items():
        floats = [data[f"{s}_{net}"].accuracy(data[f"{s}_{net}"].expected) for s in SETS]
        paper = {"linear": "92.4", "mlp": "98.2", "lenet": "99.2"}[net]
        yield [f"{title}, float", "", "", "", "", "", "", floats[0], paper, floats[1]]
        for name, _, options, (size, adds, accuracy) in (d for d in DESIGNS if d[1] == net):
            sets = [data[f"{s}_{net}"] for s in SETS]
            modules = [compiled(each, options) for each in sets]
            found = figures(modules[0])
            scores = [
                each.accuracy(each.run(module)) if found.table_bytes <= RUNNABLE else "not run"
                for each, module in zip(sets, modules, strict=True)
            ]
            counts = [f"{found.tables:,}", f"{found.lookups:,}", format_size(found.table_bytes)]
            yield [
                f"{title}, {name}",
                *counts,
                size,
                f"{found.adds:,}",
                adds,
                scores[0],
                accuracy,
                scores[1],
            ]


def bits_figure(data: dict[str, Data]) -> Figure:
    """Every layer's input has the same bits; entries are wide enough not to matter."""
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    for axes, (prefix, title) in zip(figure.subplots(1, 2), SETS.items(), strict=True):
        for net, label in NETS.items():
            each = data[f"{prefix}_{net}"]
            modules = (compiled(each, {"bits": bits, "entry": "i16"}) for bits in BITS)
            scores = [float(each.accuracy(each.run(module))) for module in modules]
            (line,) = axes.plot(BITS, scores, "o-", label=label, markersize=4)
            axes.axhline(float(each.accuracy(each.expected)), color=line.get_color(), ls=":", lw=1)
        axes.set(title=f"{title} (dotted: float)", xlabel="Input bits", ylabel="Top-1 (%)")
        axes.legend()
    return figure


def tradeoffs(net: str) -> dict[str, list[Options]]:
    if net == "linear":
        whole = [THREE_BITS | {"planes": 3, "chunk": chunk} for chunk in (1, 2, 3, 4, 5, 6)]
        planes = [THREE_BITS | {"chunk": chunk} for chunk in (1, 2, 4, 7, 10, 14, 18)]
        return {"3 bits, one plane": planes, "3 bits, whole values": whole}
    cuts = ((1, 1), (2, 1), (4, 1), (1, 4), (2, 4), (3, 4))
    return {
        "binary16": [PLANES | {"planes": planes} for planes in (1, 2, 3, 4, 6, 11)],
        "4 bits": [PAPER | {"bits": 4, "chunk": chunk, "planes": planes} for chunk, planes in cuts],
    }


def size_figure(data: dict[str, Data]) -> Figure:
    """Sizes and counts do not depend on the data set."""
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    for axes, (net, title) in zip(figure.subplots(1, 3), NETS.items(), strict=True):
        each = data[f"mnist_{net}"]
        for label, designs in tradeoffs(net).items():
            modules = (tablenet_ir.compile(each.model, each.calibration[:16], **d) for d in designs)
            points = sorted((f.table_bytes / 2**20, f.adds) for f in map(figures, modules))
            axes.loglog(*zip(*points, strict=True), "o-", label=label, markersize=4)
        axes.set(title=title, xlabel="Table size (MiB)", ylabel="Additions a sample")
        axes.legend(fontsize=8)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=SHARED)
    parser.add_argument("--plots", type=Path, default=Path(__file__).parents[1] / "docs" / "images")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", tablenet_ir.TableNetWarning)  # one bit is far from float
    data = {f"{s}_{n}": Data.load(arguments.shared, f"{s}_{n}") for s in SETS for n in NETS}
    counts = ("Tables", "Lookups", "Table size", "Paper", "Additions", "Paper")
    print_table(("Design", *counts, "MNIST", "Paper", "Fashion"), design_rows(data))
    arguments.plots.mkdir(parents=True, exist_ok=True)
    with rc_context({"svg.hashsalt": "tablenet", "svg.fonttype": "none"}):
        for name, draw in (("paper-bits", bits_figure), ("paper-size", size_figure)):
            draw(data).savefig(arguments.plots / f"{name}.svg", metadata={"Date": None})


if __name__ == "__main__":
    main()
