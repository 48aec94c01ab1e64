"""The tools that build a program for a chip and run it there, in simulation."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Toolchain:
    """`flags` select the core, and `optimize` is the level that its code is tuned for.

    `simulator` names the simulator in the target's backend. `packages` are the Debian packages
    that hold the tools, for the message that says how to install them.
    """

    compiler: str
    flags: tuple[str, ...]
    optimize: str
    simulator: str
    packages: tuple[str, ...]
