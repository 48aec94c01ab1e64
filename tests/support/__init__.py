"""What the tests share."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"


def first_quick(values, count):
    """Parameters of which all but the first `count` are marked slow."""
    values = list(values)
    return [*values[:count], *(pytest.param(v, marks=pytest.mark.slow) for v in values[count:])]


def missing(reason):
    """Skip the test, except in CI, where everything has to be present."""
    if os.environ.get("TABLENET_REQUIRE_ALL"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared(relative):
    """A path in ../shared. That folder is not public, so even CI skips where it is absent."""
    if not SHARED.is_dir():
        pytest.skip("../shared, which holds third-party models and data, is not present")
    path = SHARED / relative
    if not path.exists():
        missing(f"../shared/{relative} is not present")
    return path


def require_tools(*names):
    for name in names:
        if shutil.which(name) is None:
            missing(f"{name} is not installed")


def images(dataset, split, count=None):
    """MNIST or Fashion-MNIST as the paper's models take it, with labels."""
    with np.load(shared(f"data/{dataset}.npz")) as data:
        x, y = data[f"x_{split}"][:count], data[f"y_{split}"][:count]
    return x[:, None] / np.float32(255), y
