"""Freestanding C for cores with no multiplier."""

from tablenet_ir.backends.c.backend import BACKEND
from tablenet_ir.backends.c.output.export import Emitted, emit
from tablenet_ir.backends.c.toolchains.bench import measure
from tablenet_ir.backends.c.toolchains.host import build
from tablenet_ir.backends.c.toolchains.measurement import Measurement

__all__ = ["BACKEND", "Emitted", "Measurement", "build", "emit", "measure"]
