"""One record per target. Adding one here is all that the commands need to offer it."""

from __future__ import annotations

from tablenet_ir.support.errors import TableNetError, suggest
from tablenet_ir.targets.cost.host import Host
from tablenet_ir.targets.cost.riscv import RiscV
from tablenet_ir.targets.target import Target
from tablenet_ir.targets.toolchain import riscv_gcc
from tablenet_ir.targets.tuning import FAST, SMALL

HOST = Target("host", 64, lambda _: Host(), FAST, memories=None, backend="tvm")

_RECORDS = (
    HOST,
    Target("rv32i", 32, RiscV, FAST, toolchain=riscv_gcc("rv32i", "ilp32", "-O2")),
    Target("rv32ec", 32, RiscV, SMALL, toolchain=riscv_gcc("rv32ec", "ilp32e", "-Os")),
    # Programs make no use of this core's multiplier. It is here for comparing them with int8.
    Target("rv32im", 32, RiscV, FAST, toolchain=riscv_gcc("rv32im", "ilp32", "-O2")),
)
TARGETS = {target.name: target for target in _RECORDS}


def find_target(name: str) -> Target:
    if name not in TARGETS:
        known = f"{', '.join(TARGETS)}{suggest(str(name), TARGETS)}"
        raise TableNetError(f"unknown target {name!r}; expected {known}")
    return TARGETS[name]
