import gzip
import io
import random
import struct
import zipfile

import numpy as np
import onnx
import pytest

from tablenet_ir import TableNetError
from tablenet_ir.data import files
from tablenet_ir.ir import limits

X = np.arange(24, dtype=np.float32).reshape(2, 3, 4)


def saved(save, *arrays, **named):
    stream = io.BytesIO()
    save(stream, *arrays, **named)
    return stream.getvalue()


def idx(code, shape, data=b""):
    return struct.pack(f">2xBB{len(shape)}I", code, len(shape), *shape) + data


def npy_header(shape):
    header = {"descr": "<f4", "fortran_order": False, "shape": shape}
    return saved(np.lib.format.write_array_header_1_0, header)


def zipped(name, content):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return stream.getvalue()


def proto(**fields):
    return onnx.TensorProto(data_type=onnx.TensorProto.FLOAT, **fields).SerializeToString()


GOOD = {
    "x.npy": saved(np.save, X),
    "fortran.npy": saved(np.save, np.asfortranarray(X.astype(">f4"))),
    "misnamed.csv": saved(np.save, X),
    "x.npz": saved(np.savez_compressed, X),
    "images-idx3-ubyte": idx(0x08, X.shape, X.astype("u1").tobytes()),
    "floats.idx": idx(0x0D, X.shape, X.astype(">f4").tobytes()),
    "input_0.pb": onnx.numpy_helper.from_array(X).SerializeToString(),
}
GOOD |= {f"{name}.gz": gzip.compress(content, mtime=0) for name, content in GOOD.items()}


def read(tmp_path, name, content, key=""):
    (tmp_path / name).write_bytes(content)
    return files.read(f"{tmp_path / name}{key}")


@pytest.mark.parametrize("name", GOOD)
def test_each_format_gives_the_array(name, tmp_path):
    np.testing.assert_array_equal(read(tmp_path, name, GOOD[name]), X)


@pytest.mark.parametrize("name", GOOD)
def test_a_file_that_is_cut_short_is_refused(name, tmp_path):
    for length in range(0, len(GOOD[name]), 7):
        with pytest.raises(TableNetError, match=name):
            read(tmp_path, name, GOOD[name][:length])


@pytest.mark.parametrize("name", GOOD)
def test_a_damaged_file_gives_an_array_or_a_message(name, tmp_path):
    rng, refused = random.Random(0), 0
    for _ in range(150):
        content = bytearray(GOOD[name])
        content[rng.randrange(len(content))] = rng.randrange(256)
        try:
            assert isinstance(read(tmp_path, name, content), np.ndarray)
        except TableNetError:
            refused += 1
    assert refused


def test_keys_choose_from_an_archive(tmp_path):
    content = saved(np.savez, **{"x_test": X, "input:0": -X})
    assert list(read(tmp_path, "a:b.npz", content)) == ["x_test", "input:0"]
    np.testing.assert_array_equal(read(tmp_path, "a:b.npz", content, ":input:0"), -X)
    with pytest.raises(TableNetError, match="did you mean x_test"):
        read(tmp_path, "a.npz", content, ":xtest")
    with pytest.raises(TableNetError, match=r"not an \.npz"):
        read(tmp_path, "x.npy", GOOD["x.npy"], ":x")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("x.npy", saved(np.save, np.array([print])), "pickled objects, which are never loaded"),
        ("x.npy", saved(np.save, np.array(["cat"])), "real numbers"),
        ("x.npy", GOOD["x.npy"] * 2, "goes on after its array"),
        ("x.npy", npy_header((10**6, 10**6)), "past the limit"),
        ("x.npy", npy_header((0, 10**30)), "past the limit"),
        ("x.npy", npy_header((2**30,)), "cut short"),
        ("x.npz", zipped("x.npy", npy_header((10**6, 10**6)) + bytes(10**6)), "past the limit"),
        ("x.xlsx", zipped("xl/workbook.xml", ""), "save a spreadsheet as CSV"),
        ("x.idx.gz", gzip.compress(idx(8, (2**32 - 1, 2**32 - 1))), "past the limit"),
        ("x.pb", proto(dims=[10**6, 10**6]), "past the limit"),
        ("x.pb", proto(dims=[1], data_location=onnx.TensorProto.EXTERNAL), "in another file"),
        ("x.bin", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not in a format that holds samples"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_unsafe_or_foreign_files_are_refused(name, content, message, tmp_path):
    with pytest.raises(TableNetError, match=message):
        read(tmp_path, name, content)


def test_text_that_inflates_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_PARSED_BYTES", 2**16)
    with pytest.raises(TableNetError, match=r"past the limit of 64\.0 KiB"):
        read(tmp_path, "x.csv.gz", gzip.compress(b"0,0\n" * 2**16))
