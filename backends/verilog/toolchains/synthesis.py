"""Synthesizes a design with yosys, and places and routes it with nextpnr."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from tablenet_ir.backends.c.toolchains.tools import run_tool, workspace
from tablenet_ir.backends.verilog.kernels.design import Design
from tablenet_ir.backends.verilog.toolchains.flows import FLOWS, Flow, find_tool

_AIMED_MHZ = 100  # nextpnr works on the slowest paths until they reach this


@dataclass(frozen=True)
class Resources:
    """`cells` and `mhz` come from nextpnr. Without them, `not_routed` says why."""

    luts: int
    flip_flops: int
    block_rams: int
    dsps: int
    cells: int | None = None
    mhz: float | None = None
    not_routed: str = ""


def implement(design: Design) -> Resources:
    flow = FLOWS[design.fpga.family]
    with workspace(design.files("net")) as folder:
        found = synthesize(folder, flow, "net", ["net.v"], with_netlist=bool(flow.router))
        if not flow.router:
            return replace(found, not_routed="the open tools here only synthesize for this family")
        if design.pins > design.fpga.pins:
            pins = f"its streams need {design.pins} pins, and the package has {design.fpga.pins}"
            return replace(found, not_routed=pins)
        if (router := find_tool(flow.router)) is None:
            return replace(found, not_routed=f"{flow.router} is not installed ({flow.install})")
        command = [router, *design.fpga.device, "--json", "netlist.json", "--report", "report.json"]
        command += ["--freq", str(_AIMED_MHZ), "--timing-allow-fail", "--seed", "1", "-q"]
        run_tool(command, folder, name=flow.router)
        report = json.loads((folder / "report.json").read_text())
    mhz = min(clock["achieved"] for clock in report["fmax"].values())
    return replace(found, cells=report["utilization"][flow.cell]["used"], mhz=round(mhz, 1))


def synthesize(
    folder: Path, flow: Flow, top: str, sources: list[str], with_netlist: bool = False
) -> Resources:
    script = (
        f"{flow.script(top)}; tee -o cells.txt stat" + "; write_json netlist.json" * with_netlist
    )
    run_tool(["yosys", "-q", "-p", script, *sources], folder, "; on Debian, install yosys")
    cells = _cell_counts((folder / "cells.txt").read_text())

    def count(pattern: str) -> int:
        return sum(n for kind, n in cells.items() if re.fullmatch(pattern, kind))

    blocks = sum(count(pattern) * worth for pattern, worth in flow.blocks.items())
    return Resources(count(flow.luts), count(flow.flip_flops), blocks, count(flow.dsps))


def _cell_counts(statistics: str) -> Mapping[str, int]:
    """From the last table that `stat` prints. Newer versions of yosys put the number first."""
    counts: Counter[str] = Counter()
    for words in map(str.split, statistics.rpartition("===")[2].splitlines()):
        if len(words) == 2 and words[0].isdecimal() != words[1].isdecimal():
            number, kind = sorted(words, key=str.isdecimal, reverse=True)
            counts[kind] += int(number)
    return counts
