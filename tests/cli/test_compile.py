from wpcn_torch.cli import compile as command
from wpcn_torch.runtime import cache, units
from wpcn_torch.runtime.compiled import leaf


def test_it_names_the_folder_that_holds_the_code(run_cli, monkeypatch, tmp_path):
    monkeypatch.setattr(units, "_UNITS", {})
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path])
    monkeypatch.setattr(command, "_exercise", lambda: leaf(lambda x: x + 1)(1))
    ran = run_cli("compile")
    assert (ran.status, ran.out) == (0, f"The compiled solver is in {tmp_path}.\n")


def test_it_fails_where_nothing_can_be_saved(run_cli, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setattr(units, "_UNITS", {})
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path / "file"])
    monkeypatch.setattr(command, "_exercise", lambda: leaf(lambda x: x + 2)(1))
    ran = run_cli("compile")
    assert ran.status == 2
    assert f"could not be saved in {tmp_path / 'file'}" in ran.err
