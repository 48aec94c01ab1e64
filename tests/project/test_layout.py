import runpy
import tomllib
from unittest import mock

import pytest

from support import ROOT

SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]


@pytest.fixture
def arguments(monkeypatch):
    """What setup.py tells setuptools."""
    monkeypatch.chdir(ROOT)
    with mock.patch("setuptools.setup") as setup:
        runpy.run_path("setup.py")
    return setup.call_args.kwargs


def test_the_wheel_takes_every_package(arguments):
    found = {
        ".".join([package, *file.parent.relative_to(ROOT / folder).parts])
        for package, folder in arguments["package_dir"].items()
        for file in (ROOT / folder).rglob("*.py")
    }
    assert found == set(arguments["packages"])


def test_the_wheel_takes_every_other_file(arguments):
    patterns = ["*.py", "*.pyc", *SETTINGS["package-data"]["*"]]
    folders = [ROOT / folder for folder in arguments["package_dir"].values()]
    files = [file for folder in folders for file in folder.rglob("*") if file.is_file()]
    assert [file for file in files if not any(map(file.match, patterns))] == []
    assert [file for file in files if file.suffix != ".pyc" and not _in_package(file)] == []


def _in_package(file):
    return (file.parent / "__init__.py").exists()
