import tomllib

from support import ROOT

SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
FOLDERS = {package: ROOT / folder for package, folder in SETTINGS["package-dir"].items()}


def test_the_wheel_takes_every_package():
    found = {
        ".".join([package, *file.parent.relative_to(folder).parts])
        for package, folder in FOLDERS.items()
        for file in folder.rglob("*.py")
    }
    assert found == set(SETTINGS["packages"])


def test_the_wheel_takes_every_other_file():
    patterns = ["*.py", "*.pyc", *SETTINGS["package-data"]["*"]]
    files = [file for folder in FOLDERS.values() for file in folder.rglob("*") if file.is_file()]
    assert [file for file in files if not any(map(file.match, patterns))] == []
    assert [file for file in files if file.suffix != ".pyc" and not _in_package(file)] == []


def _in_package(file):
    return (file.parent / "__init__.py").exists()
