"""Cycles per inference on simulated chips: TableNet, CMSIS-NN and int8 with a multiplier.

Prints the tables of docs/benchmarks/chips.md. Name cases to run only those.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from chips_baselines import Flags, Network, fastest
from chips_cmsis import CmsisNetwork
from chips_int8 import SmallInt8Network
from common import SHARED, Data, print_table
from riscv_int8 import FLAGS, SPARSE_FROM, Int8Network

from tablenet_ir.backends import c
from tablenet_ir.backends.c.toolchains.emulation import Machine
from tablenet_ir.compiler import fulfil
from tablenet_ir.frontend.onnx_import import import_onnx
from tablenet_ir.request import Request
from tablenet_ir.search.metrics import fidelity
from tablenet_ir.targets import find_target
from tablenet_ir.targets.target import Memories

_MAX_DROP = 0.5
_TRAINING_IMAGES = 4000  # on which the Fashion-MNIST model is calibrated and searched
_SINGLE_ROUNDING = "-DCMSIS_NN_USE_SINGLE_ROUNDING"
_CMSIS_BUILDS = (("-O3", _SINGLE_ROUNDING), ("-O3", _SINGLE_ROUNDING, "-fwhole-program"))
_INT8_BUILDS = (("-O2",), ("-O3",))
_HEADERS = ("Case", "Program", "Cycles", "Ratio", "Top-1 %", "dB", "Flash KiB", "RAM KiB")
_DESIGN_HEADERS = ("Case", "Flags", "Core", "Predicted", "Most", "Worst found", "Float %")


@dataclass(frozen=True)
class Case:
    """`timed` test samples are simulated; accuracy is taken on all of them.

    `rivals` names the baselines that run beside it. `core` picks an RV32 core. With `min_db`,
    the program stops at the logits and is held to that fidelity, and not to a drop in accuracy.
    """

    model: str
    target: str
    flash: str | None
    ram: str | None
    rivals: tuple[str, ...] = ()
    timed: int = 200
    core: str | None = None
    min_db: float | None = None


_BOTH = ("cmsis", "int8")
CASES = {
    "mnist-m0": Case("mnist_mcu", "cortex-m0", "15.5KiB", "1.5KiB", _BOTH),
    "fashion-m0": Case("fashion_tiny", "cortex-m0", "16KiB", "4KiB", _BOTH),
    "kws-m0": Case("kws_dscnn", "cortex-m0", "64KiB", "24KiB", ("cmsis",), timed=10, min_db=24),
    # These three get no more flash than the builds of CMSIS-NN take.
    "mnist-m0-equal": Case("mnist_mcu", "cortex-m0", "26.8KiB", None, ("cmsis",)),
    "fashion-m0-equal": Case("fashion_tiny", "cortex-m0", "10.4KiB", None, ("cmsis",)),
    "kws-m0-equal": Case(
        "kws_dscnn", "cortex-m0", "37.7KiB", None, ("cmsis",), timed=10, min_db=24
    ),
    "mnist-stm32f030": Case("mnist_mcu", "stm32f030", "15.5KiB", "1.5KiB", _BOTH),
    "mnist-atmega328p": Case("mnist_mcu", "atmega328p", "30KiB", "1.5KiB", ("int8",)),
    "digits-attiny85": Case("digits_sklearn", "attiny85", None, None),
    "mnist-msp430": Case("mnist_mcu", "msp430", "15.5KiB", "1.5KiB"),
    "mnist-picorv32": Case("mnist_mcu", "rv32i", "24KiB", "4KiB", ("int8",), 50, "picorv32"),
    "mnist-vexriscv": Case("mnist_mcu", "rv32i", "24KiB", "4KiB", ("int8",), 50, "vexriscv"),
}


def baselines(case: Case, data: Data) -> Iterator[tuple[str, Network, tuple[Flags, ...], Machine]]:
    """Each baseline's name, its network, the builds to try, and where it runs.

    Baselines run on the case's core, with a multiplier and with as much memory as they need.
    """
    target = find_target("rv32im" if case.core else case.target)
    assert target.memories and target.toolchain
    roomy = replace(target, memories=Memories(flash_waits=target.memories.flash_waits))
    machine = Machine.of(roomy, case.core)
    if "cmsis" in case.rivals:
        cmsis = CmsisNetwork(data.model, data.calibration)
        yield "CMSIS-NN, `-O2`", cmsis, (("-O2",),), machine
        yield "CMSIS-NN, tuned", cmsis, _CMSIS_BUILDS, machine
    if "int8" in case.rivals and case.core:
        network = Int8Network(data.model, data.calibration, SPARSE_FROM)
        yield "Sparse int8", network, (("-O2", *FLAGS),), machine
    elif "int8" in case.rivals:
        small = SmallInt8Network(data.model, data.calibration, for_avr=target.word_bits == 8)
        yield "Sparse int8", small, _INT8_BUILDS, machine


def run_case(name: str, data: Data, keep: Path | None) -> tuple[list[list[str]], list[str]]:
    """The case's rows of the first table, and its row of the second."""
    case = CASES[name]
    request = Request(
        data.model, data.calibration, target=case.target, flash=case.flash, ram=case.ram
    )
    if case.min_db is None:
        request = replace(request, labels=data.calibration_labels, max_drop=_MAX_DROP)
        expected = data.expected
    else:
        request = replace(request, min_db=case.min_db, logits=True)
        graph = import_onnx(data.model, logits=True)
        expected = dict(graph.trace([data.test]))[graph.outputs[0].tensor]
    compiled = fulfil(request)
    if keep:
        compiled.module.save(keep / f"{name}.lut")
    samples = data.test[: case.timed]
    ours = c.measure(compiled.module, samples, case.target, core=case.core, worst_case=True)
    assert ours.cycles and ours.worst_case
    results = [("TableNet", ours, data.run(compiled.module, "c"))]
    for title, network, builds, machine in baselines(case, data):
        results.append((title, *fastest(network, builds, machine, data.test, case.timed)))
    rows = [
        [
            name if found is ours else "",
            title,
            f"{found.cycles:,.0f}",
            f"{(found.cycles or 0) / ours.cycles:.2f}",
            data.accuracy(scores),
            f"{fidelity(scores, expected):.1f}",
            f"{found.flash_bytes / 1024:.2f}",
            f"{found.ram_bytes / 1024:.2f}",
        ]
        for title, found, scores in results
    ]
    is_in_cycles = find_target(case.target).costs.unit == "cycles"
    error = compiled.cost / (ours.cycles if is_in_cycles else ours.instructions) - 1
    design = [name, f"`--target {case.target} {request.flags}`", str(ours.core), f"{error:+.0%}"]
    design += [f"{ours.most_cycles:,}", f"{ours.worst_case.cost:,}", data.accuracy(data.expected)]
    return rows, design


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--shared", type=Path, default=SHARED, help="holds models/ and data/")
    parser.add_argument("--keep", type=Path, help="a folder in which to save the programs")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    if arguments.keep:
        arguments.keep.mkdir(exist_ok=True)
    designs = []

    def rows() -> Iterator[list[str]]:
        for name in arguments.cases or CASES:
            data = Data.load(arguments.shared.resolve(), CASES[name].model, _TRAINING_IMAGES)
            compared, design = run_case(name, data, arguments.keep)
            designs.append(design)
            yield from compared

    print_table(_HEADERS, rows(), left=2)
    print_table(_DESIGN_HEADERS, designs, left=3)


if __name__ == "__main__":
    main()
