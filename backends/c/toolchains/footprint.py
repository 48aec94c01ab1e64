"""All the flash and RAM that a module takes on a chip, by the chip's compiler and without a run."""

from __future__ import annotations

from tablenet_ir.backends.c.output.sources import Sources
from tablenet_ir.backends.c.toolchains.image import build_image, missing_compiler
from tablenet_ir.backends.c.toolchains.simulators import SIMULATORS
from tablenet_ir.backends.footprint import Footprint
from tablenet_ir.ir.module import Module
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.targets import Target


def footprint(module: Module, target: Target) -> Footprint | None:
    """What `net_run` takes, or None if the target has no compiler or it is not installed.

    The model need not fit the target's memories. If the core cannot address it, or the compiler
    refuses it, this raises a `TableNetError`.
    """
    return sources_footprint(Sources(module, target=target.name), target)


def sources_footprint(sources: Sources, target: Target) -> Footprint | None:
    """The same, for a module that is already translated."""
    sources.check_reach()
    toolchain = target.toolchain
    if toolchain is None or missing_compiler(toolchain):
        return None
    layout = SIMULATORS[toolchain.simulator].layout(target)
    image = build_image(sources.measured_files(), f"{sources.name}_run", toolchain, layout)
    if image.stack_bound is None:
        raise TableNetError(f"{toolchain.compiler} gives no bound for the stack on {target.name}")
    io_bytes = sources.inputs.bytes + sources.outputs.bytes
    return Footprint(
        image.code_bytes, image.constant_bytes, len(image.ram), image.stack_bound, io_bytes
    )
