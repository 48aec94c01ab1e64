"""Turns what users write for `--target`, such as "avx2", into a checked TVM target."""

from __future__ import annotations

import functools
import json
import re
from typing import Any

import tvm
from tvm.target import Target, codegen

from tablenet_ir.support.errors import TableNetError, suggest

_X86, _ARM = "x86_64-linux-gnu", "aarch64-linux-gnu"
NAMED_TARGETS: dict[str, dict[str, Any]] = {
    "avx512": {"mtriple": _X86, "mcpu": "x86-64-v4"},
    "avx2": {"mtriple": _X86, "mcpu": "x86-64-v3"},
    "x86-64": {"mtriple": _X86, "mcpu": "x86-64"},
    "aarch64": {"mtriple": _ARM},
}


def find_target(target: Any = None) -> Target:
    """The TVM target for None or "host", a name in `NAMED_TARGETS`, or anything `Target` takes."""
    if target is None or (isinstance(target, str) and target == "host"):
        return _host()
    if isinstance(target, str) and target in NAMED_TARGETS:
        target = {"kind": "llvm", **NAMED_TARGETS[target]}
    try:
        found = Target(target)
    except (ValueError, TypeError, RuntimeError, KeyError):
        near = suggest(str(target), ["host", *NAMED_TARGETS])
        example = json.dumps({"kind": "llvm", **NAMED_TARGETS["avx2"]})
        raise TableNetError(
            f"{target!r} is not a TVM target; expected host, {', '.join(NAMED_TARGETS)}, a TVM "
            f"tag, or JSON such as {example}{near}"
        ) from None
    if found.kind.name != "llvm":
        raise TableNetError(f"the TVM backend builds for llvm targets, not {found.kind.name}")
    _check_machine(found)
    return found


def triple(target: Target) -> str:
    """LLVM's name for the target's architecture and system, such as "x86_64-linux-gnu"."""
    return str(target.attrs.get("mtriple", "") or codegen.llvm_get_system_triple())


def machine(target: Target) -> str:
    """The target's architecture, such as "x86_64"."""
    return triple(target).split("-")[0]


def is_native(target: Target) -> bool:
    return machine(target) == machine(_host())


def _check_machine(target: Target) -> None:
    """Refuse an architecture or CPU that LLVM does not know, since LLVM could end the process."""
    generators = {str(name).replace("-", "_") for name in codegen.llvm_get_targets()}
    if re.sub(r"^armv\d.*", "arm", machine(target)) not in generators:
        raise TableNetError(f"TVM's LLVM has no code generator for {triple(target)!r}")
    plain = Target({"kind": "llvm", "mtriple": triple(target)})
    known = [str(cpu) for cpu in codegen.llvm_get_cpu_archlist(plain)]
    cpu = str(target.attrs.get("mcpu", ""))
    if cpu and cpu not in known:
        raise TableNetError(f"{cpu!r} is not a CPU of {triple(target)}{suggest(cpu, known)}")


@functools.cache
def _host() -> Target:
    # The features are listed too, because a virtual machine may lack some that its CPU model has.
    features = tvm.get_global_func("tvm.codegen.llvm.GetHostCPUFeatures")()
    return Target(
        {
            "kind": "llvm",
            "mtriple": str(codegen.llvm_get_system_triple()),
            "mcpu": str(codegen.llvm_get_system_cpu()),
            "mattr": [("+" if features[name] else "-") + name for name in sorted(features)],
        }
    )
