"""Finds the packages, so that a new folder needs no entry here. The rest is in pyproject.toml."""

from setuptools import find_packages, setup

# The wheel installs one name: the other top-level folders become subpackages of `tablenet_ir`.
FOLDERS = {
    "tablenet_ir": "tablenet_ir",
    "tablenet_ir.backends": "backends",
    "tablenet_ir.grammar": "grammar",
    "tablenet_ir.passes": "passes",
}
INNER = [f"{name}.{inner}" for name, folder in FOLDERS.items() for inner in find_packages(folder)]

setup(package_dir=FOLDERS, packages=[*FOLDERS, *INNER])
