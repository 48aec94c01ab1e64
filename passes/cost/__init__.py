"""What a layer costs on each target."""

from tablenet_ir.design.workload import Target
from tablenet_ir.passes.cost.host import Host
from tablenet_ir.passes.cost.riscv import RiscV
from tablenet_ir.support.errors import TableNetError, suggest

__all__ = ["TARGETS", "Target", "find_target"]

_ALL: tuple[Target, ...] = (Host(), RiscV("rv32i"), RiscV("rv32ec"))
TARGETS = {target.name: target for target in _ALL}


def find_target(name: str) -> Target:
    if name not in TARGETS:
        known = ", ".join(TARGETS)
        raise TableNetError(f"unknown target {name!r}; expected {known}{suggest(name, TARGETS)}")
    return TARGETS[name]
