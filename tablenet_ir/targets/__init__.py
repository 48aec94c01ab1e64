"""The machines that a program can be compiled for. `records.py` lists them."""

from tablenet_ir.targets.recorded import recorded_target
from tablenet_ir.targets.records import HOST, TARGETS, find_target
from tablenet_ir.targets.target import Target

__all__ = ["HOST", "TARGETS", "Target", "find_target", "recorded_target"]
