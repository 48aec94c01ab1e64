"""Builds and checks that several test files use."""

import subprocess

import numpy as np

from tablenet_ir.backends.c import build
from tablenet_ir.backends.interp import Interpreter

STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Wshadow", "-Werror"]


def run(*command, folder, given=b""):
    done = subprocess.run(command, cwd=folder, input=given, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stderr.decode(errors="replace")[:3000]
    return done.stdout + done.stderr


def assert_same_bits(module, inputs):
    for got, expected in zip(build(module)(inputs), Interpreter(module)(inputs), strict=True):
        np.testing.assert_array_equal(got, expected, strict=True)
