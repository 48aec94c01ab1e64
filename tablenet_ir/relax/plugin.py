"""The Relax module pass."""

from __future__ import annotations

import inspect
import itertools
import logging
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tvm
import tvm_ffi
from tvm import relax

import tablenet_ir
from tablenet_ir.backends.tvm import to_irmodule
from tablenet_ir.ir.module import Module
from tablenet_ir.ir.samples import Samples
from tablenet_ir.relax.calibration import observe
from tablenet_ir.relax.padding import with_named_pads
from tablenet_ir.relax.regions import Region, Survey
from tablenet_ir.relax.report import Left, Report, Taken
from tablenet_ir.relax.rewriting import with_calls
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError, suggest

# The keywords of `compile` that speak of a whole model, which a region is not.
_WHOLE_MODEL = {"model", "calibration", "labels", "layers", "target", "dims", "logits"}

tvm_ffi.register_error("TableNetError", TableNetError)


@tvm.transform.module_pass(opt_level=0, name="LowerToTables")
class LowerToTables:
    """Replaces the supported regions of a Relax function with calls of table programs.

    `calibration` has one array for each of the function's parameters. A file `NAME.lut` in the
    folder `programs` is used for the region of that name, in place of compiling it. `target` is
    that of `to_irmodule`, and `options` go to `tablenet_ir.compile` for each region. After a run,
    `report` says what was taken and what was left.
    """

    def __init__(
        self,
        calibration: Samples | None = None,
        *,
        function: str | None = None,
        programs: str | os.PathLike[str] | None = None,
        target: Any = None,
        **options: Any,
    ) -> None:
        known = sorted(set(inspect.signature(tablenet_ir.compile).parameters) - _WHOLE_MODEL)
        for key in options.keys() - known:
            hint = suggest(key, known) or f"; the others are {', '.join(known)}"
            raise TableNetError(f"{key!r} is not an option for regions{hint}")
        self._calibration, self._function, self._programs = calibration, function, programs
        self._target, self._options = target, options
        self.report = Report()

    def transform_module(self, mod: Any, _context: Any) -> Any:
        try:
            return self._lower(mod)
        except TableNetError as error:  # TVM carries only registered types, and no subclasses
            raise TableNetError(str(error)) from None

    def _lower(self, mod: Any) -> Any:
        name = _choose_function(mod, self._function)
        mod = _prepared(mod)
        survey = Survey(mod[name])
        names = dict(zip(survey.regions, _region_names(mod, name), strict=False))
        modules = self._load(names)
        loaded = set(modules)
        missing = [region for region in names if region not in loaded]
        seen = None
        if missing and self._calibration is not None:
            seen = observe(mod, name, self._calibration, [x for r in missing for x in r.inputs])
        modules |= {region: self._compile(region, names[region], seen) for region in missing}

        result = mod.clone()
        for region, callee in names.items():
            result.update(to_irmodule(modules[region], self._target, callee))
        result[name] = with_calls(result, mod[name], survey, names)
        result = relax.transform.Normalize()(result)
        result[name] = relax.analysis.remove_all_unused(result[name])
        taken = [
            Taken(callee, region.operators, modules[region], region in loaded)
            for region, callee in names.items()
        ]
        left = [Left(step.bindings[0].var.name, step.operator, step.reason) for step in survey.left]
        self.report = Report(taken, left)
        logging.getLogger("tablenet_ir").info("%s", self.report)
        return result

    def _compile(self, region: Region, name: str, seen: Mapping[Any, Array] | None) -> Module:
        samples = None
        if seen is not None:
            pairs = zip(region.inputs, region.graph.inputs, strict=True)
            samples = [seen[x].reshape(-1, *port.shape) for x, port in pairs]
        try:
            return tablenet_ir.compile(region.model, samples, **self._options)
        except TableNetError as error:
            raise TableNetError(f"region {name}: {error}") from None

    def _load(self, names: Mapping[Region, str]) -> dict[Region, Module]:
        if self._programs is None:
            return {}
        if not Path(self._programs).is_dir():
            raise TableNetError(f"{self._programs} is not a folder of .lut files")
        regions = {name: region for region, name in names.items()}
        modules = {}
        for path in sorted(Path(self._programs).glob("*.lut")):
            if path.stem not in regions:
                known = ", ".join(regions) or "none"
                raise TableNetError(f"{path} is named after no region; the function has {known}")
            region = regions[path.stem]
            modules[region] = tablenet_ir.load(path)
            _check_ports(path, modules[region], region)
        return modules


def _choose_function(mod: Any, wanted: str | None) -> str:
    names = [v.name_hint for v, f in mod.functions.items() if isinstance(f, relax.Function)]
    name = wanted or (names[0] if len(names) == 1 else "main")
    if name not in names:
        raise TableNetError(
            f"the module has no Relax function {name!r}; pass function= with one of "
            f"{', '.join(sorted(names)) or 'none'}"
        )
    return str(name)


def _prepared(mod: Any) -> Any:
    """Without aliases and unused results, which would cut regions short or widen them.

    The same goes for padding that is hidden in a TIR function.
    """
    mod = relax.transform.CanonicalizeBindings()(mod).clone()
    for variable, function in list(mod.functions.items()):
        if isinstance(function, relax.Function):
            mod[variable] = with_named_pads(mod, relax.analysis.remove_all_unused(function))
    return relax.transform.Normalize()(mod)


def _region_names(mod: Any, function: str) -> Any:
    stem = re.sub(r"^[^A-Za-z]+|[^A-Za-z0-9_]", "", function) or "main"
    taken = {variable.name_hint for variable in mod.functions}
    names = (f"{stem}_lut{n}" for n in itertools.count())
    return (name for name in names if name not in taken)


def _check_ports(path: Path, module: Module, region: Region) -> None:
    sides = (
        ("takes", module.inputs, region.graph.inputs),
        ("returns", module.outputs, region.graph.outputs),
    )
    for verb, given, wanted in sides:
        found, needed = ([list(port.shape) for port in ports] for ports in (given, wanted))
        if found != needed:
            raise TableNetError(f"{path} {verb} samples of {found}, but its region {verb} {needed}")
