"""What each table reduction gains on a real model."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path

from common import SHARED, Data, print_table

import tablenet_ir
from tablenet_ir.ir.figures import figures
from tablenet_ir.lowering.lower import lower
from tablenet_ir.passes.pipeline import parse_passes, run_passes
from tablenet_ir.request import Request
from tablenet_ir.search.defaults import default_design
from tablenet_ir.search.metrics import fidelity
from tablenet_ir.search.observe import observer
from tablenet_ir.search.realize import plan_of, realize
from tablenet_ir.search.settings import Settings
from tablenet_ir.support.sizes import format_size


def row(name: str, what: str, data: Data, *modules: tablenet_ir.Module) -> list[str]:
    sizes = (format_size(figures(module).stored_bytes) for module in modules)
    scores = (f"{fidelity(data.run(module), data.expected):.1f}" for module in modules)
    return [what, name, *sizes, *scores]


def rows(shared: Path) -> Iterator[list[str]]:
    data = Data.load(shared, "fashion_tiny")
    request = Request(data.model, data.calibration, settings=Settings(bits=(4,), planes=1))
    problem = request.prepare().problem
    plan = plan_of(problem, default_design(problem))
    naive = lower(problem.topology, problem.calibration, plan).module
    shared_planes = run_passes(naive, parse_passes("share-tables"))
    yield row("fashion_tiny, 4 bits, as lowered", "share-tables", data, naive, shared_planes)

    data = Data.load(shared, "fashion_mlp", 2000)
    module = tablenet_ir.compile(data.model, data.calibration, bits=4, chunk=1, planes=1)
    live = run_passes(module, parse_passes("drop-dead"), observe=observer([data.calibration]))
    yield row("fashion_mlp, 4 bits", "drop-dead, with samples", data, module, live)

    data = Data.load(shared, "toycar_autoencoder")
    module = tablenet_ir.compile(data.model, data.calibration, bits=8, chunk=4, planes=1)
    halved = run_passes(module, parse_passes("halve-tables,fold-biases"))
    yield row("toycar_autoencoder, chunk 4", "halve-tables", data, module, halved)

    data = Data.load(shared, "mnist_mcu")
    pins = Settings(bits=(5,), chunk=(1,), planes=1, entry="i4")
    problem = Request(data.model, data.calibration, settings=pins).prepare().problem
    plain, tuned = (realize(problem, default_design(problem), tuned=t) for t in (False, True))
    yield row("mnist_mcu, i4 entries", "narrow-entries, with samples", data, plain, tuned)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=SHARED)
    headers = ("Pass", "Program", "Stored before", "After", "dB before", "After")
    print_table(headers, rows(parser.parse_args().shared), left=2)


if __name__ == "__main__":
    main()
