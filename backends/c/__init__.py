"""Freestanding C for cores with no multiplier."""

from tablenet_ir.backends.c.bench import measure
from tablenet_ir.backends.c.export import Emitted, emit
from tablenet_ir.backends.c.host import build
from tablenet_ir.backends.c.riscv import Measurement

__all__ = ["Emitted", "Measurement", "build", "emit", "measure"]
