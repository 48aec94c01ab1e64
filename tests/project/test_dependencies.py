"""What the package asks for on each platform, and what the tests ask of their machine."""

import tomllib

import pytest
from packaging.requirements import Requirement

import support
from support import ROOT

DEPENDENCIES = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
NOT_EVERYWHERE = {"apache-tvm", "onnxruntime"}


@pytest.mark.parametrize(
    ("system", "machine", "python", "expected"),
    [
        ("linux", "x86_64", "3.11", NOT_EVERYWHERE),
        ("linux", "aarch64", "3.14", NOT_EVERYWHERE),
        ("darwin", "arm64", "3.14", NOT_EVERYWHERE),
        ("win32", "AMD64", "3.12", NOT_EVERYWHERE),
        ("win32", "ARM64", "3.12", {"onnxruntime"}),
        ("darwin", "x86_64", "3.13", {"onnxruntime"}),
        ("darwin", "x86_64", "3.14", set()),
        ("linux", "riscv64", "3.12", set()),
        ("freebsd14", "amd64", "3.11", set()),
    ],
)
def test_a_package_without_a_source_archive_is_asked_for_only_where_it_has_a_wheel(
    system, machine, python, expected
):
    platform = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    limited = [each for each in map(Requirement, DEPENDENCIES) if each.marker]
    assert {each.name for each in limited if each.marker.evaluate(platform)} == expected


def test_the_list_for_musl_has_every_other_dependency():
    lines = (ROOT / "requirements-musl.txt").read_text().splitlines()
    wanted = [text for text in DEPENDENCIES if Requirement(text).name not in NOT_EVERYWHERE]
    assert [line for line in lines if not line.startswith("#")] == wanted


def test_ci_may_lack_the_shared_folder_but_not_a_file_in_it_or_a_tool(tmp_path, monkeypatch):
    def outcome(function, argument):
        with pytest.raises((pytest.skip.Exception, pytest.fail.Exception)) as caught:
            function(argument)
        return caught.type

    monkeypatch.setenv("TABLENET_REQUIRE_ALL", "1")
    monkeypatch.setattr(support, "SHARED", tmp_path / "shared")
    assert outcome(support.shared, "model.onnx") is pytest.skip.Exception
    assert outcome(support.require_tools, "no-such-tool") is pytest.fail.Exception
    (tmp_path / "shared").mkdir()
    assert outcome(support.shared, "model.onnx") is pytest.fail.Exception
