"""Verilog-2005 for FPGAs, with no multiplier and no vendor primitive."""

from tablenet_ir.backends.verilog.backend import BACKEND

__all__ = ["BACKEND"]
