import csv

import numpy as np
import pytest

from wpcn_torch import InputError
from wpcn_torch.files.arrays import write_arrays
from wpcn_torch.files.atomic import atomic_path
from wpcn_torch.files.tables import write_csv


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def interrupted():
        with atomic_path(tmp_path / "out.txt") as temporary:
            temporary.write_text("half")
            raise KeyboardInterrupt

    (tmp_path / "out.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.txt", "old")]


@pytest.mark.parametrize("name", ["x.npz", "x.mat", "x.csv"])
def test_a_write_that_runs_out_of_room_names_its_file_and_spares_the_old_one(tmp_path, name):
    resource = pytest.importorskip("resource")
    (path := tmp_path / name).write_text("old")
    x = np.sin(range(9999))
    write, *content = (write_csv, ({"x": n} for n in x), "x") if ".csv" in name else (write_arrays, {"x": x})
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OSError, match=f"File too large: .*{name}"):
            write(path, *content)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [(name, "old")]


def test_a_write_keeps_a_link_and_the_file_mode(tmp_path):
    (real := tmp_path / "real").touch(0o600)
    (link := tmp_path / "link").symlink_to(real)
    with atomic_path(link) as temporary:
        temporary.write_text("new")
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (True, "new", 0o600)


def test_folders_are_made_and_the_name_is_kept(tmp_path):
    write_arrays(tmp_path / "a" / "b.NPZ", {"x": [1]})
    assert [path.name for path in (tmp_path / "a").iterdir()] == ["b.NPZ"]


@pytest.mark.parametrize(
    ("name", "message"), [("x.txt", "must end in"), ("file/x.npz", "not a folder"), ("", "a folder")]
)
def test_a_path_that_cannot_be_written_is_named(tmp_path, name, message):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=message):
        write_arrays(tmp_path / name, {"x": [1]})


def rows_of(path, delimiter=","):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file, delimiter=delimiter))


@pytest.mark.parametrize(
    "text", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =A1", "\t=A1", "\r=A1", "x;=A1", 'x\n"=A1', "＝A1"]
)
@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_text_becomes_a_formula(tmp_path, text, delimiter):
    write_csv(tmp_path / "x.csv", [{"n": 1, text: np.str_(text)}], "x")
    found = [cell.strip() for row in rows_of(tmp_path / "x.csv", delimiter) for cell in row]
    assert not [cell for cell in found if cell.startswith(tuple("=+-@＝"))]
    assert rows_of(tmp_path / "x.csv")[1][1].replace("'", "") == text


def test_numbers_and_plain_text_are_written_as_they_are(tmp_path):
    write_csv(tmp_path / "x.csv", [{"a": np.float64(-0.1), "b": "-inf", "c": "τ, too long", "d": None}], "x")
    assert rows_of(tmp_path / "x.csv")[1] == ["-0.1", "-inf", "τ, too long", "", "wpcn-x", "1"]
