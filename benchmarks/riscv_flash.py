"""The MLPerf Tiny models on RV32I in about int8's flash, beside sparse int8 on RV32IM.

Prints the first tables of docs/benchmarks/riscv.md. With --plot it draws instructions against
flash instead. Both sides stop at the logits, and are scored on samples that they have not seen.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from common import SHARED, Data, print_table
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter
from riscv_int8 import FLAGS, SPARSE_FROM, Int8Network

from tablenet_ir import TableNetError
from tablenet_ir.backends import c
from tablenet_ir.backends.c.toolchains.emulation import emulate
from tablenet_ir.compiler import fulfil
from tablenet_ir.frontend.idle_channels import without_idle_channels
from tablenet_ir.frontend.onnx_import import import_onnx
from tablenet_ir.request import Request
from tablenet_ir.search.bounded import Bound, Search
from tablenet_ir.search.metrics import decibels
from tablenet_ir.search.problem import evaluate
from tablenet_ir.search.sizes import Sizes
from tablenet_ir.search.space import Space
from tablenet_ir.support.arrays import Array

TARGET, MIN_DB, KIB = "rv32i", 24, 1024
LIMITS = {  # KiB of flash and of RAM
    "kws_dscnn": (48, 24),
    "cifar_resnet8": (120, 56),
    "vww_mobilenet": (280, 96),
    "toycar_autoencoder": (280, 8),
}
PLOTTED_FLASH = {"kws_dscnn": (48, 96, 384), "cifar_resnet8": (120, 240, 960)}
PLOTTED_DB = (24, 30)
_EMULATED_SAMPLES = 20


@dataclass(frozen=True)
class Model:
    name: str
    data: Data

    @cached_property
    def logits(self) -> Array:
        graph = import_onnx(self.data.model, logits=True)
        (scores,) = evaluate(graph, [self.data.test], [graph.outputs[0].tensor])
        return scores.reshape(len(scores), -1)

    @property
    def emulated(self) -> Array:
        return self.data.test[:_EMULATED_SAMPLES]

    @property
    def has_idle_channels(self) -> bool:
        graph = import_onnx(self.data.model, logits=True)
        return without_idle_channels(graph).shapes != graph.shapes

    def request(self) -> Request:
        return Request(
            self.data.model, self.data.calibration, target=TARGET, min_db=MIN_DB, logits=True
        )

    def fidelity(self, scores: Array) -> str:
        errors = scores.reshape(self.logits.shape) - self.logits
        return f"{decibels(np.square(self.logits).sum(), np.square(errors).sum()):.1f}"

    def accuracy(self, scores: Array) -> str:
        if self.data.labels is None or self.logits.shape[1] > self.data.labels.max() + 1:
            return "-"
        return self.data.accuracy(scores.reshape(self.logits.shape))

    def int8(self, x: Array, narrowed: bool = False) -> tuple[Array, c.Measurement]:
        net = Int8Network(self.data.model, self.data.calibration, SPARSE_FROM, narrowed)
        output = (net.outputs, np.dtype(np.uint8))
        codes, found = emulate(
            net.files(), "net_run", net.quantize(x), output, "rv32im", "-O2", FLAGS
        )
        return net.dequantize(codes), found


def compared(model: Model) -> Iterator[tuple[str, dict[str, str]]]:
    """A model's rows. If it has idle channels, a second row removes them from int8 as well."""
    flash, ram = LIMITS[model.name]
    compiled = fulfil(replace(model.request(), flash=flash * KIB, ram=ram * KIB))
    ours = c.measure(compiled.module, model.emulated, TARGET)
    scores = model.data.run(compiled.module, "c")
    own = {
        "`--flash`, `--ram`": f"{flash}, {ram}",
        "TableNet": f"{ours.instructions:,.0f}",
        "Flash": f"{ours.flash_bytes / KIB:.1f}",
        "RAM": f"{ours.ram_bytes / KIB:.1f}",
        "Predicted": f"{compiled.cost / ours.instructions - 1:+.0%}",
        "TableNet dB": model.fidelity(scores),
        "Float %": model.accuracy(model.logits),
        "TableNet %": model.accuracy(scores),
        "Samples": str(len(scores)),
    }
    for narrowed in (False, True) if model.has_idle_channels else (False,):
        theirs = model.int8(model.emulated, narrowed)[1]
        int8_scores = model.int8(model.data.test, narrowed)[0]
        peer = {
            "int8": f"{theirs.instructions:,.0f}",
            "Ratio": f"{ours.instructions / theirs.instructions:.2f}",
            "int8 flash": f"{theirs.flash_bytes / KIB:.1f}",
            "int8 dB": model.fidelity(int8_scores),
            "int8 %": model.accuracy(int8_scores),
        }
        yield model.name + ", int8 narrowed too" * narrowed, own | peer


def curves(model: Model) -> Iterator[tuple[int, c.Measurement, str]]:
    """For each bound and flash size that can be met: the bound, the program's cost, its dB."""
    prepared = model.request().prepare()
    assert prepared.steering and prepared.checking
    space = Space(prepared.problem)
    for flash in PLOTTED_FLASH[model.name]:
        search = Search(space, Sizes(flash=flash * KIB))
        for bound in PLOTTED_DB:
            try:
                found = search.within(Bound(min_db=bound), prepared.steering, prepared.checking)
            except TableNetError as refusal:
                print(f"{model.name}: {refusal}")
                continue
            fidelity = model.fidelity(model.data.run(found.module, "c"))
            yield bound, c.measure(found.module, model.emulated, TARGET), fidelity


def plot(models: list[Model], path: Path) -> None:
    figure, rows = Figure(figsize=(4.6 * len(models), 3.6), layout="constrained"), []
    for model, axes in zip(models, figure.subplots(1, len(models), squeeze=False)[0], strict=True):
        points = list(curves(model))
        for bound, marker in zip(PLOTTED_DB, "os", strict=True):
            found = [cost for asked, cost, _ in points if asked == bound]
            sizes, counts = (
                [m.flash_bytes / KIB for m in found],
                [m.instructions / 1e6 for m in found],
            )
            axes.plot(sizes, counts, marker=marker, label=f"TableNet on RV32I, {bound} dB")
        scores, peer = model.int8(model.data.test)
        label = f"sparse int8 on RV32IM, {float(model.fidelity(scores)):.0f} dB"
        axes.plot(peer.flash_bytes / KIB, peer.instructions / 1e6, "k*", markersize=11, label=label)
        axes.set(title=model.name, xlabel="Flash (KiB)", ylabel="Instructions (millions)")
        axes.set(xscale="log", ylim=(0, None), xticks=PLOTTED_FLASH[model.name])
        axes.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
        axes.legend(loc="lower left")
        rows += [
            [
                model.name,
                str(bound),
                f"{cost.flash_bytes / KIB:.1f}",
                f"{cost.instructions:,.0f}",
                db,
            ]
            for bound, cost, db in sorted(points, key=lambda point: point[0])
        ]
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "tablenet"}):
        figure.savefig(path, metadata={"Date": None})
    print_table(("Model", "`--min-db`", "Flash", "Instructions", "dB"), rows)


TABLES = (
    ("`--flash`, `--ram`", "TableNet", "int8", "Ratio", "Flash", "int8 flash", "RAM", "Predicted"),
    ("TableNet dB", "int8 dB", "Float %", "TableNet %", "int8 %", "Samples"),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help="by default, all")
    parser.add_argument("--shared", type=Path, default=SHARED, help="holds models/ and data/")
    parser.add_argument("--plot", type=Path, metavar="SVG", help="draw the plot into this file")
    arguments = parser.parse_args()
    known = PLOTTED_FLASH if arguments.plot else LIMITS
    if unknown := set(arguments.models).difference(known):
        parser.error(f"{', '.join(sorted(unknown))}: expected one of {', '.join(known)}")
    models = [Model(n, Data.load(arguments.shared.resolve(), n)) for n in arguments.models or known]
    if arguments.plot:
        plot(models, arguments.plot)
        return
    results = {name: row for model in models for name, row in compared(model)}
    for columns in TABLES:
        rows = ([name, *(row[column] for column in columns)] for name, row in results.items())
        print_table(("Model", *columns), rows)


if __name__ == "__main__":
    main()
