from pathlib import Path

import pytest

from wpcn_torch.runtime import cache

CONTENT = bytes(range(1, 200))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    return tmp_path / "chosen"


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda whole: whole[:20], lambda whole: whole[:-1], lambda whole: whole[:-9] + bytes(8) + b"\xc7"],
)
def test_a_damaged_entry_is_a_miss_and_is_replaced(folder, damage):
    cache.write("entry", CONTENT)
    (folder / "entry").write_bytes(damage((folder / "entry").read_bytes()))
    assert cache.read("entry") is None
    cache.write("entry", CONTENT)
    assert cache.read("entry") == (folder, CONTENT)


def test_an_entry_under_another_name_is_a_miss(folder):
    cache.write("entry", CONTENT)
    (folder / "entry").rename(folder / "other")
    assert cache.read("other") is None


def test_a_read_only_folder_is_read_and_the_next_is_written(folder, monkeypatch):
    cache.write("old", CONTENT)
    monkeypatch.setattr(cache, "_is_writable", lambda path: path != folder)
    with cache.claimed("new"):
        cache.write("new", CONTENT)
    assert cache.read("old") == (folder, CONTENT)
    assert cache.read("new") == (folder.parent / "user" / "wpcn_torch", CONTENT)


def test_a_full_disk_leaves_nothing_behind(folder, monkeypatch):
    def fill(path, _):
        path.touch()
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill)
    cache.write("entry", CONTENT)
    assert not list(folder.iterdir())
