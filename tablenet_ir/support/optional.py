"""Packages that some platforms lack, because nobody publishes a wheel for them there.

They are imported only where they are used, so that everything else works without them.
"""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from contextlib import contextmanager

from tablenet_ir.support.errors import TableNetError

# What a user is told who asks for one of them, by the name under which it is imported.
_WHEN_MISSING = {
    "tvm": (
        "this needs Apache TVM, which cannot be imported ({reason}). Use --backend c or --backend "
        'interp (in Python, backend="c"), which give the same bits; or, on a platform that has a '
        "wheel for it, pip install apache-tvm"
    ),
    "onnxruntime": (
        "running the ONNX model needs ONNX Runtime, which cannot be imported ({reason}). Leave out "
        "--reference; or, on a platform that has a wheel for it, pip install onnxruntime"
    ),
}


def is_importable(package: str) -> bool:
    """Whether the package is installed and loads. This imports it, which may take a second."""
    return _why_not_importable(package) is None


@contextmanager
def needing(package: str) -> Iterator[None]:
    """If an import in the block fails for want of `package`, say so and say what to use instead.

    Nothing is checked beforehand, so a block that gets by without the package does not load it.
    """
    try:
        yield
    except (ImportError, OSError):  # the second is what a missing shared library raises
        reason = _why_not_importable(package)
        if reason is None:
            raise
        raise TableNetError(_WHEN_MISSING[package].format(reason=reason)) from None


def _why_not_importable(package: str) -> str | None:
    try:
        importlib.import_module(package)
    except (ImportError, OSError) as error:
        return str(error).partition("\n")[0]
    return None
