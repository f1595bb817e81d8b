"""A command replaces only what the package wrote as the same kind of thing."""

import shutil
from pathlib import Path

import pytest
from saved_files import arrays_of, drawn, save

TESTS = Path(__file__).parents[1]
SMALL = ("--count", 1, "--scenario", "downlink")
FIT = ("fit", "distortion", TESTS / "cases" / "inputs" / "evm-knee.csv", "--plot")
WRITERS = [
    *((("solve", *SMALL, "--out"), suffix) for suffix in (".npz", ".mat", ".csv")),
    (("sample", *SMALL, "--out"), ".mat"),
    *((FIT, suffix) for suffix in (".svg",)),
]


@pytest.mark.parametrize(("command", "suffix"), WRITERS)
def test_a_foreign_file_goes_only_by_force_and_our_own_freely(run_cli, tmp_path, command, suffix):
    path = save(tmp_path, "npz" if suffix == ".npz" else "v7", arrays_of(drawn())).rename(tmp_path / f"x{suffix}")
    before = path.read_bytes()
    refusal = run_cli(*command, path)
    assert (refusal.status, "--force" in refusal.err, path.read_bytes()) == (2, True, before)
    assert [run_cli(*command, path, *force).status for force in (["--force"], [])] == [0, 0]
    assert path.read_bytes() != before


@pytest.mark.parametrize(
    ("name", "status"), [("channels-1.npz", 2), ("max-rate-1.csv", 2), ("result-1.mat", 0), ("result-2.csv", 0)]
)
def test_a_result_replaces_only_a_result_of_any_release(run_cli, tmp_path, name, status):
    assert run_cli("solve", *SMALL, "--out", shutil.copy(TESTS / "stored" / name, tmp_path)).status == status
