"""The text of the three C files."""

from __future__ import annotations

import re
from pathlib import Path

import jinja2
import numpy as np

from tablenet_ir.backends.c.code import syntax
from tablenet_ir.backends.c.code.memory import Buffer
from tablenet_ir.backends.c.code.unit import Unit
from tablenet_ir.backends.c.output.argmax import find_rankings
from tablenet_ir.backends.c.output.conversions import dequantizer, quantizer
from tablenet_ir.backends.c.output.header import Extras, describe, origin, string_literal
from tablenet_ir.backends.c.output.listing import step_functions
from tablenet_ir.backends.c.program.interface import find_interface
from tablenet_ir.backends.c.program.state import split_state
from tablenet_ir.backends.c.program.translate import translate
from tablenet_ir.backends.c.tuning import choose_tuning
from tablenet_ir.ir import ops
from tablenet_ir.ir.module import Module
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.targets.reach import FLASH_IN_REACH, beyond_reach

_SYSTEM_HEADERS = ("stddef", "stdint")

TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
TEMPLATES.filters |= {"c_type": syntax.c_type, "initializer": syntax.initializer}
TEMPLATES.filters |= {"inert": syntax.inert, "limits": np.iinfo}
TEMPLATES.globals["plus"] = syntax.plus


class Sources:
    """A module translated to C. Its files, symbols and macros all start with `name`.

    If the module has states, they are in `state`, and `inputs` and `outputs` leave them out.
    """

    def __init__(self, module: Module, name: str = "net", target: str | None = None) -> None:
        _check_name(name)
        module.scope  # noqa: B018 - verifies all of the module before any of it is dropped
        self.module, self.name = module.pruned(), name
        self.inputs, self.outputs, self.state = split_state(
            self.module, *find_interface(self.module)
        )
        self.unit = Unit(name, choose_tuning(self.module, target))
        self.schedule = translate(self.module, self.unit, self.inputs, self.outputs, self.state)
        self.arena = self.schedule.arena()

    @property
    def constant_bytes(self) -> int:
        return sum(data.nbytes for data in self.unit.arrays.values())

    def check_reach(self) -> None:
        """Refuse constants that the core cannot address.

        An AVR with more than 64 KiB of flash would link them, and then read the wrong bytes.
        """
        sizes = [data.nbytes for data in self.unit.arrays.values()]
        if reason := beyond_reach(self.unit.tuning, sizes):
            raise TableNetError(
                f"{reason}; compile the model with --flash {FLASH_IN_REACH} or less"
            )

    @property
    def state_bytes(self) -> int:
        return self.state.before.bytes if self.state else 0

    def measured_files(self) -> dict[str, str]:
        """The files for a simulator, which builds `net.c` and calls `NAME_run(in, out)`."""
        files = self.files()
        entry = self.render("stream_entry.c.jinja") if self.state else ""
        return files | {"net.c": files[f"{self.name}.c"] + entry}

    def files(self, blank_arrays: bool = False, extras: Extras | None = None) -> dict[str, str]:
        """Each file's text, by its name. `extras` go into the header.

        With `blank_arrays`, the constants are zeros that the caller fills in after loading them.
        """
        name = self.name
        return {
            f"{name}.h": self._header(extras or Extras()),
            f"{name}.c": self._integer_part(blank_arrays),
            f"{name}_float.c": self._float_part(),
        }

    def render(self, template: str, **context: object) -> str:
        """The text of a template of this folder. Every template knows the prefix."""
        context["state"] = self.state
        return TEMPLATES.get_template(template).render(
            name=self.name, NAME=self.name.upper(), arena_bytes=self.arena.size, **context
        )

    def _header(self, extras: Extras) -> str:
        sides = {"input": self.inputs, "output": self.outputs}
        notes = {word: describe(self.module.scope, side, word) for word, side in sides.items()}
        return self.render(
            "net.h.jinja",
            sides=sides,
            notes=notes,
            state_notes=self.state and describe(self.module.scope, self.state.after, "state"),
            flash=self.constant_bytes,
            origin=origin(self.module.header),
            classes=[string_literal(name) for name in self.module.header.classes],
            extras=extras,
            routes=extras.routes,
            rankings=find_rankings(self.module.scope, self.outputs),
            quantizes=any(isinstance(s.op, ops.Quantize) for s in self.inputs.segments),
        )

    def _integer_part(self, blank_arrays: bool) -> str:
        named = step_functions(self.module, self.unit)
        names = {step: function.name for step, function in named.items()}
        return self.render(
            "net.c.jinja",
            unit=self.unit,
            functions=[named.get(function.name, function) for function in self.unit.functions],
            body=self.schedule.body(names, self._address),
            arena_types=sorted({buffer.dtype for buffer in self.arena.offsets}, key=str),
            blank_arrays=blank_arrays,
        )

    def _address(self, buffer: Buffer) -> str:
        if buffer.home:
            return buffer.home
        offset = self.arena.offsets[buffer] // buffer.dtype.itemsize
        return syntax.plus(f"arena->{buffer.dtype.name}", offset)

    def _float_part(self) -> str:
        unit, scope = Unit(f"{self.name}_float", self.unit.tuning), self.module.scope
        conversions = [segment.op for segment in self.inputs.segments]
        for_state = {}
        if self.state:
            conversions += [segment.op for segment in self.state.before.segments]
            for_state["quantize_state"] = quantizer(unit, scope, self.state.before).lines
            for_state["dequantize_state"] = dequantizer(unit, scope, self.state.after).lines
        return self.render(
            "net_float.c.jinja",
            **for_state,
            unit=unit,
            quantize=quantizer(unit, scope, self.inputs).lines,
            dequantize=dequantizer(unit, scope, self.outputs).lines,
            quantizes=any(isinstance(op, ops.Quantize) for op in conversions),
            encodes=any(isinstance(op, ops.Encode) for op in conversions),
            rounds=not all(isinstance(op, ops.Encode) for op in conversions),
        )


def _check_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name):
        raise TableNetError(
            f"the name {name!r} cannot prefix C symbols; use a letter and then up to 39 letters, "
            "digits or underscores"
        )
    if name.lower() in _SYSTEM_HEADERS:
        raise TableNetError(f"the name {name!r} would hide the system's {name}.h; choose another")
