"""The C backend as the registry offers it."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from tablenet_ir.backends.base import Backend, EmitRequest, Engine, MeasureRequest, Report
from tablenet_ir.backends.c.output.export import emit, emitted_files
from tablenet_ir.backends.c.output.size_estimate import estimated_footprint
from tablenet_ir.backends.c.output.sources import Sources
from tablenet_ir.backends.c.toolchains.bench import measure
from tablenet_ir.backends.c.toolchains.footprint import sources_footprint
from tablenet_ir.backends.c.toolchains.host import build
from tablenet_ir.backends.footprint import Footprint
from tablenet_ir.ir.module import Module
from tablenet_ir.support.arrays import Array
from tablenet_ir.targets import Target

_SIMULATED_SAMPLES = 100
_SAMPLES_ON_VERILOG = 10  # a core that `--core` picks is simulated clock by clock, which is slow


class CBackend(Backend):
    output = "a folder"
    takes_floats = False

    def build(self, module: Module, threads: int = 1) -> Engine:
        return build(module)

    def emitted_files(self, request: EmitRequest) -> list[Path]:
        return emitted_files(request.path, _prefix(request), request.package, request.selftest)

    def emit(self, module: Module, request: EmitRequest) -> str:
        emitted = emit(
            module,
            request.path,
            _prefix(request),
            request.target,
            package=request.package,
            selftest=request.selftest,
            raw=request.raw,
        )
        return f"wrote {', '.join(map(str, emitted.files))}\n{emitted}"

    def footprint(self, module: Module, target: Target, estimate: bool = False) -> Footprint:
        sources = Sources(module, target=target.name)
        compiled = None if estimate else sources_footprint(sources, target)
        return compiled or estimated_footprint(sources, target)

    def measure(
        self, module: Module, samples: Sequence[Array], target: Target, request: MeasureRequest
    ) -> Report:
        count = request.samples or (_SAMPLES_ON_VERILOG if request.core else _SIMULATED_SAMPLES)
        return measure(
            module,
            [x[:count] for x in samples],
            target,
            core=request.core,
            flash_waits=request.flash_waits,
            worst_case=True,
        )


def _prefix(request: EmitRequest) -> str:
    return "net" if request.name is None else request.name


BACKEND = CBackend()
