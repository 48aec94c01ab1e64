"""The build cache saves work and never changes a result."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import require_tools
from support.native import assert_same_bits, layer
from tablenet_ir import TableNetError, load
from tablenet_ir.backends import tvm as backend
from tablenet_ir.backends.tvm.runtime import cache, native

MODULE = layer((5,), 3)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("TABLENET_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def builds(monkeypatch):
    """Grows by one whenever code is generated."""
    seen, compile_ = [], native._compile
    monkeypatch.setattr(native, "_compile", lambda *given: seen.append(1) or compile_(*given))
    return seen


def check(module=MODULE):
    assert_same_bits(module, backend.build(module), [9])


def test_an_equal_program_is_built_once(folder, builds):
    check()
    check(layer((5,), 3))
    assert len(builds) == 1 and len(list(folder.iterdir())) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="only TVM can name the CPU")
def test_a_cached_program_runs_without_importing_tvm(folder, tmp_path):
    require_tools("gcc")
    MODULE.save(tmp_path / "m.lut")
    check(load(tmp_path / "m.lut"))
    code = "import sys, tablenet_ir as t; t.build(t.load('m.lut'))([[1] * 5]); print(*sys.modules)"
    imported = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path).split()
    assert b"tvm_ffi" in imported and b"tvm" not in imported


def test_the_key_covers_weights_attributes_target_and_generator(monkeypatch):
    modules = [MODULE, layer((5,), 3, weights=[0.5]), layer((5,), 3, peak=99)]
    keys = {cache.build_key(module, "a") for module in modules} | {cache.build_key(MODULE, "b")}
    monkeypatch.setattr(cache, "_generator_version", lambda: b"another")
    assert len(keys | {cache.build_key(MODULE, "a")}) == 5


def test_damage_is_noticed_and_mended(folder, builds):
    check()
    (entry,) = folder.iterdir()
    whole = entry.read_bytes()

    def flipped(at):
        return whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]

    partition = [
        b"",
        b"[]\n",
        b'{"code": "x"}\n',
        b"\xff" * 99,
        whole[:-1],
        whole[:200],
        whole + b"\0",
    ]
    for damaged in [*partition, *map(flipped, [*range(100), len(whole) // 2, len(whole) - 300])]:
        entry.write_bytes(damaged)
        assert cache.load(entry.stem) is None
    check()
    check()
    assert len(builds) == 2


def test_writers_may_race(folder):
    check()
    (entry,) = folder.iterdir()
    build = cache.load(entry.stem)

    def rewrite(_):
        cache.store(entry.stem, build)
        return cache.load(entry.stem).code

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(rewrite, range(40))) == {build.code}
    assert list(folder.iterdir()) == [entry]


def test_a_folder_that_cannot_be_made(tmp_path, monkeypatch, builds):
    (tmp_path / "file").write_text("")
    monkeypatch.setenv("TABLENET_CACHE_DIR", str(tmp_path / "file" / "cache"))
    check()
    assert len(builds) == 1


def test_without_a_c_compiler(folder, monkeypatch, builds):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.delenv("CXX", raising=False)
    check()
    check()
    (entry,) = folder.iterdir()
    assert len(builds) == 1 and cache.load(entry.stem).suffix == "ll"


def test_the_least_recently_used_entries_make_room(folder, monkeypatch):
    check()
    (first,) = folder.iterdir()
    build = cache.load(first.stem)
    monkeypatch.setenv("TABLENET_CACHE_SIZE", str(int(4.5 * first.stat().st_size)))
    abandoned, foreign = folder / ".tablenet-00ff.build", folder / "notes.txt"
    for path in (abandoned, foreign):
        path.write_text("")
        os.utime(path, (0, 0))
    for age, digit in enumerate("123"):
        cache.store(digit * 64, build)
        os.utime(folder / f"{digit * 64}.build", (age + 1, age + 1))
    os.utime(first, (0, 0))
    cache.load(first.stem)
    cache.store("4" * 64, build)
    kept = {path.stem for path in folder.iterdir()}
    assert kept == {first.stem, "2" * 64, "3" * 64, "4" * 64, "notes"}


def test_a_size_that_is_none(folder, monkeypatch):
    monkeypatch.setenv("TABLENET_CACHE_SIZE", "lots")
    with pytest.raises(TableNetError, match="TABLENET_CACHE_SIZE: 'lots' is not a size"):
        check()
