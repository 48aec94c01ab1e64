import errno
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import tablenet_ir
from support import ROOT
from tablenet_ir import TableNetError
from tablenet_ir.ir import limits
from tablenet_ir.ir.constants import Const


def version(number):
    module = tablenet_ir.load(ROOT / "examples/stripes.lut")
    return replace(module, consts=(*module.consts, Const.of("@big", np.full(99, float(number)))))


@pytest.fixture
def path(tmp_path):
    (tmp_path / "in").mkdir()
    version(1).save(tmp_path / "in/m.lut")
    return tmp_path / "in/m.lut"


def side(path):
    return path.with_name("m.lut.safetensors")


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_saving_again_gives_the_same_two_files(path):
    before = contents(path.parent)
    tablenet_ir.load(path).save(path)
    assert contents(path.parent) == before
    assert sorted(before) == ["m.lut", "m.lut.safetensors"]


def test_saving_keeps_permissions(path):
    for file in path.parent.iterdir():
        file.chmod(0o600)
    version(2).save(path)
    assert [file.stat().st_mode & 0o777 for file in path.parent.iterdir()] == [0o600, 0o600]


def test_a_copy_of_the_text_shares_the_side_file(path):
    assert tablenet_ir.load(shutil.copy(path, path.with_name("edit.lut"))) == version(1)


def test_a_link_to_the_text_finds_the_side_file_and_stays_a_link(path, tmp_path):
    link = tmp_path / "link.lut"
    link.symlink_to(path)
    assert tablenet_ir.load(link) == version(1)
    version(2).save(link)
    assert link.is_symlink() and tablenet_ir.load(path) == version(2)


def test_without_a_data_line_the_side_file_has_the_default_name(path):
    path.write_text("".join(x for x in path.read_text().splitlines(True) if "lut.data" not in x))
    assert tablenet_ir.load(path) == version(1)
    side(path).write_bytes(b"\xff" * 100)
    with pytest.raises(TableNetError, match="not readable safetensors"):
        tablenet_ir.load(path)


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (Path.unlink, "is missing"),
        (lambda file: file.write_bytes(file.read_bytes()[:-1]), "does not match"),
        (lambda file: file.write_bytes(file.read_bytes()[:-1] + b"\1"), "does not match"),
        (lambda file: (file.unlink(), os.mkfifo(file)), "is missing"),
        (lambda file: (file.unlink(), file.symlink_to(file)), "is missing"),
        (lambda file: os.truncate(file, limits.MAX_SIDE_BYTES + 1), "past the limit"),
        (lambda file: file.symlink_to(file.rename(file.parent.parent / "out")), "must be inside"),
    ],
)
def test_a_harmed_side_file_is_reported_once(path, harm, message):
    harm(side(path))
    with pytest.raises(TableNetError, match=message) as caught:
        tablenet_ir.load(path)
    assert len(caught.value.diagnostics) == 1


@pytest.mark.parametrize("name", ["../out", "{folder}/out", "x/../../out", ".", "a\\u0000b"])
def test_the_side_file_cannot_lie_outside_the_folder(path, tmp_path, name):
    shutil.copy(side(path), tmp_path / "out")
    path.write_text(path.read_text().replace("m.lut.safetensors", name.format(folder=tmp_path)))
    with pytest.raises(TableNetError, match="must be inside"):
        tablenet_ir.load(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [('("big")', '("bug")', "did you mean big?"), ("f64[99]", "f32[99]", r"as float64\[99\]")],
)
def test_a_declaration_must_match_what_is_stored(path, old, new, message):
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(TableNetError, match=message):
        tablenet_ir.load(path)


def test_what_is_on_disk_loads_at_every_step_of_a_save(path, monkeypatch):
    seen, rename = [], os.replace

    def look_and_rename(source, target):
        seen.append(tablenet_ir.load(path))
        rename(source, target)

    monkeypatch.setattr(os, "replace", look_and_rename)
    version(2).save(path)
    assert [*seen, tablenet_ir.load(path)] == [version(1), version(1), version(2), version(2)]


def failing_at(call, real, error):
    calls = iter(range(99))

    def wrapper(*arguments):
        if next(calls) == call:
            raise error
        return real(*arguments)

    return wrapper


@pytest.mark.parametrize("call", [0, 1])
def test_a_full_disk_leaves_the_old_pair_and_nothing_else(path, monkeypatch, call):
    before, full = contents(path.parent), OSError(errno.ENOSPC, "No space left on device")
    monkeypatch.setattr(os, "fsync", failing_at(call, os.fsync, full))
    with pytest.raises(TableNetError, match=r"cannot write .*m\.lut.*No space left"):
        version(2).save(path)
    assert contents(path.parent) == before


def test_a_second_interrupted_save_does_not_harm_the_first(path, monkeypatch):
    for number, call in ((2, 2), (3, 1)):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(os, "replace", failing_at(call, os.replace, KeyboardInterrupt))
            version(number).save(path)
        assert tablenet_ir.load(path) == version(2)
    version(4).save(path)
    assert sorted(contents(path.parent)) == ["m.lut", "m.lut.safetensors"]


def test_a_huge_or_binary_file_is_refused(path):
    os.truncate(path, limits.MAX_PROGRAM_BYTES + 1)
    with pytest.raises(TableNetError, match="past the limit"):
        tablenet_ir.load(path)
    with pytest.raises(TableNetError, match="compile the model first"):
        tablenet_ir.load(ROOT / "examples/fashion/fashion_tiny.onnx")


def test_of_two_saves_at_once_one_wins_whole_and_readers_never_see_a_mixture(path):
    modules = [version(2), version(3)]
    with ThreadPoolExecutor(3) as pool:
        for _ in range(40):
            saves = [pool.submit(module.save, path) for module in modules]
            assert pool.submit(tablenet_ir.load, path).result() in (version(1), *modules)
            assert [save.result() for save in saves] == [None, None]
            assert tablenet_ir.load(path) in modules
    assert sorted(contents(path.parent)) == ["m.lut", "m.lut.safetensors"]
