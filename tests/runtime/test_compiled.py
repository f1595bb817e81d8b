import numba
from numba.core import event

from wpcn_torch.runtime import compiled


def test_the_cache_follows_an_edit_to_a_callee_in_another_file(tmp_path, monkeypatch):
    (tmp_path / "caller.py").write_text("from wpcn_torch.middle import step\n")
    (tmp_path / "middle.py").write_text("from wpcn_torch import (\n    callee,\n)\n")
    monkeypatch.setattr(compiled, "_PACKAGE", tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))

    def folder_after(name, text):
        (tmp_path / name).write_text(text)
        return compiled._cache_folder.__wrapped__(tmp_path / "caller.py")

    first = folder_after("callee.py", "A = 1\n")
    assert folder_after("unrelated.py", "B = 1\n") == first
    assert folder_after("callee.py", "A = 2\n") != first


def test_a_compilation_is_announced_once(caplog):
    def doubled(x):
        return 2 * x

    doubled.__module__ = "wpcn_torch.example"
    with (
        event.install_listener("numba:compile", compiled._FirstCompile()) as listener,
        caplog.at_level("INFO", "wpcn_torch"),
    ):
        assert numba.njit(doubled)(1) == 2
        assert listener.announced
        assert "Compiling the solver" in caplog.text
        caplog.clear()
        assert numba.njit(doubled)(1.5) == 3
    assert "Compiling" not in caplog.text
