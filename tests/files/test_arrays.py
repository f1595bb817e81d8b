import io
import pickle
import struct
import tracemalloc
import zipfile
import zlib
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import torch
from saved_files import arrays_of, cells, drawn, read_arrays, save

from wpcn_torch import Channels, InputError

KINDS = ["npz", "v6", "v7", "v7.3", "pt"]


@contextmanager
def refused_cheaply(message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            yield
        assert tracemalloc.get_traced_memory()[1] < 8e6
    finally:
        tracemalloc.stop()


class Marker:
    """Unpickling this creates a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_cut_anywhere_is_refused(tmp_path, kind):
    path = save(tmp_path, kind, arrays_of(drawn(2)))
    whole = path.read_bytes()
    for length in np.linspace(1, len(whole) - 1, 25).astype(int):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"saved\.\w+: .*(cut short|damaged|no array named)"):
            Channels.load(path)


@pytest.mark.parametrize("kind", ["npz", "v7", "pt"])
def test_a_changed_byte_never_changes_the_numbers_in_a_format_with_checksums(tmp_path, kind):
    channels = drawn(2)
    path = save(tmp_path, kind, arrays_of(channels))
    whole, refusals = path.read_bytes(), 0
    for place in range(0, len(whole), 41):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x10]) + whole[place + 1 :])
        try:
            assert Channels.load(path).digest() == channels.digest()
        except InputError:
            refusals += 1
    assert refusals > 20


def test_a_bad_type_code_is_refused_before_scipy_can_crash_on_it(tmp_path):
    path = save(tmp_path, "v6", {"L": np.ones((2, 2))})
    path.write_bytes(path.read_bytes().replace(struct.pack("<II", 9, 32), struct.pack("<II", 8, 32)))
    with pytest.raises(InputError, match="malformed"):
        read_arrays(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"# Created by Octave 9.2.0", "From MATLAB or Octave"),
        (b"\x93NUMPY\x01\x00", "cut short"),
        (b"\x89HDF\r\n\x1a\n", "cut short"),
        (pickle.dumps({"L": 1}), "numpy.savez"),
    ],
)
def test_another_kind_of_file_is_named(tmp_path, content, message):
    (tmp_path / "x.mat").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_arrays(tmp_path / "x.mat")


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_arrays(tmp_path / "x.npz")
    with pytest.raises(InputError, match="a folder"):
        read_arrays(tmp_path)


@pytest.mark.parametrize("kind", KINDS)
def test_the_format_is_told_by_content_not_by_name(tmp_path, kind):
    path = save(tmp_path, kind, {"x": np.eye(2)}).rename(tmp_path / "Kanäle 1.DAT")
    np.testing.assert_array_equal(read_arrays(path)["x"], np.eye(2))


def test_pickled_objects_are_never_loaded(tmp_path):
    marker, channels = Marker(tmp_path / "ran"), drawn()
    assert (
        Channels.load(save(tmp_path, "npz", arrays_of(channels) | {"x": cells([marker])})).digest() == channels.digest()
    )
    with pytest.raises(InputError, match="L is pickled"):
        Channels.load(save(tmp_path, "npz", arrays_of(channels) | {"L": cells([marker])}))
    for zipped in (True, False):
        torch.save({"L": marker}, tmp_path / "x.pt", _use_new_zipfile_serialization=zipped)
        with pytest.raises(InputError, match="can run code"):
            Channels.load(tmp_path / "x.pt")
    assert not marker.path.exists()


@pytest.mark.parametrize("zipped", [True, False])
def test_torch_files_may_hold_views_gradients_and_numpy_arrays(tmp_path, zipped):
    z = np.arange(6).reshape(2, 3) * (1 + 2j)
    content = {
        "lazy": torch.tensor(z, requires_grad=True).conj().T,
        "half": torch.tensor([1.5, 2.0], dtype=torch.bfloat16),
        "fortran": np.asfortranarray(z),
        "big_endian": z.astype(">c16"),
        "scalar": np.float32(2.5),
        "objects": cells([1, "a"]),
    }
    torch.save(content, tmp_path / "x.pt", _use_new_zipfile_serialization=zipped)
    expected = {"lazy": z.conj().T, "half": [1.5, 2.0], "fortran": z, "big_endian": z, "scalar": 2.5}
    np.testing.assert_equal(read_arrays(tmp_path / "x.pt"), expected)


def test_hdf5_links_and_outside_storage_are_not_followed(tmp_path):
    (tmp_path / "other.bin").write_bytes(np.ones(4).tobytes())
    with h5py.File(tmp_path / "other.h5", "w") as other:
        other["x"] = np.ones((2, 2))
    path = save(tmp_path, "v7.3", {"own": np.ones((2, 2))})
    with h5py.File(path, "a") as file:
        file["link"] = h5py.ExternalLink(tmp_path / "other.h5", "x")
        file.create_dataset("outside", (2, 2), float, external=[(tmp_path / "other.bin", 0, 32)])
    assert list(read_arrays(path)) == ["own"]


def test_a_cell_that_holds_itself_is_refused(tmp_path):
    path = save(tmp_path, "v7.3", {"c": cells([np.ones(1)])})
    with h5py.File(path, "a") as file:
        file["c"][0, 0] = file["c"].ref
    with pytest.raises(InputError, match="nested"):
        read_arrays(path)


def test_sparse_matrices_become_dense(tmp_path):
    dense = np.array([[0, 2j, 0], [1, 0, 0]])
    scipy.io.savemat(tmp_path / "x.mat", {"s": scipy.sparse.csc_array(dense)})
    np.testing.assert_array_equal(read_arrays(tmp_path / "x.mat")["s"], dense)
    stored = {"data": np.array([1, 2j]), "ir": np.array([1, 0]), "jc": np.array([0, 1, 2, 2])}
    path = save(tmp_path, "v7.3", {"s": stored})
    with h5py.File(path, "a") as file:
        file["s"].attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=2)
        starts = file["s"].pop("jc")[()].ravel()
        file["s/jc"] = starts
    np.testing.assert_array_equal(read_arrays(path)["s"], dense)


def declared_npz(path, shapes):
    with zipfile.ZipFile(path, "w") as archive:
        for name, shape in shapes.items():
            header = io.BytesIO()
            np.lib.format.write_array_header_1_0(header, {"descr": "<c16", "fortran_order": False, "shape": shape})
            archive.writestr(f"{name}.npy", header.getvalue())
    return path


def test_an_npz_is_refused_by_its_headers(tmp_path):
    with refused_cheaply("limit is 4 GiB"):
        read_arrays(declared_npz(tmp_path / "x.npz", {"L": (10**9, 6, 6)}))
    with pytest.raises(InputError, match="cut short"):
        read_arrays(declared_npz(tmp_path / "x.npz", {"L": (10**6, 6, 6)}))
    shapes = {"L": (9000, 9000), "h": (2, 9000), "f": (2, 9000), "G": (9000, 2), "E": (9000, 2)}
    with refused_cheaply("ps_antennas = 9000"):
        Channels.load(declared_npz(tmp_path / "x.npz", shapes))


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("wrap", [lambda x: x, lambda x: {"inner": x}, lambda x: {"inner": cells([1] * 77)}])
def test_a_mat_file_is_refused_by_its_headers_at_any_depth(tmp_path, wrap, compressed):
    path = save(tmp_path, "v6", {"L": wrap(np.ones((77, 1)))})
    data = path.read_bytes().replace(struct.pack("<ii", 77, 1), struct.pack("<ii", 10**9, 1))
    packed = zlib.compress(data[128:])
    path.write_bytes(data[:128] + struct.pack("<II", 15, len(packed)) + packed if compressed else data)
    with refused_cheaply("limit is 4 GiB"):
        read_arrays(path)


def test_small_files_that_stand_for_huge_arrays_are_refused(tmp_path):
    path = save(tmp_path, "v7.3", {"s": {"x": np.ones(1)}})
    with h5py.File(path, "a") as file:
        file["s"].create_dataset("L", (10**5, 10**5), float, chunks=(8, 8))
    torch.save({"s": [torch.zeros(1).expand(10**5, 10**5)]}, tmp_path / "x.pt")
    scipy.io.savemat(tmp_path / "sparse.mat", {"L": scipy.sparse.csc_array((10**9, 2))})
    for file in (path, tmp_path / "x.pt", tmp_path / "sparse.mat"):
        with refused_cheaply("limit is 4 GiB"):
            read_arrays(file)


@pytest.mark.parametrize("kind", ["npz", "v7", "v7.3"])
def test_only_the_arrays_that_are_read_count_towards_the_limit(tmp_path, monkeypatch, kind):
    path = save(tmp_path, kind, arrays_of(drawn()) | {"other": np.zeros((300, 300))})
    monkeypatch.setenv("WPCN_MAX_UNPACKED_GIB", "0.001")
    assert len(Channels.load(path)) == 7
    with pytest.raises(InputError, match=r"limit is 0\.001 GiB"):
        read_arrays(path)


@pytest.mark.parametrize("name", ["matjl_complex_v7.mat", "matjl_complex_v73.mat"])
def test_complex_numbers_as_matlab_saved_them(shared, name):
    found = read_arrays(shared / "files" / name)["imaginary"]
    np.testing.assert_array_equal(found, [[1, -1, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 1j]])
