import shutil

import pytest

from support import ROOT


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working folder with the hand-written example, the fixture and the bundled model."""
    for pattern in ("examples/stripes.*", "examples/fashion/*", "tests/fixtures/format1.*"):
        for path in ROOT.glob(pattern):
            shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path
