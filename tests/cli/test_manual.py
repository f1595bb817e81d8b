"""The manual's commands on files and on hardware run as written."""

import re
import shlex
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize("page", ["files.md", "hardware.md"])
def test_the_commands_run_in_an_empty_folder_without_a_warning(run_cli, tmp_path, monkeypatch, page):
    manual = (DOCS / page).read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    for name, points in zip(("rectifier", "amplifier"), re.findall(r"```csv\n(.*?)```", manual, re.S), strict=False):
        Path(f"{name}.csv").write_text(points)
    lines = "".join(re.findall(r"```sh\n(.*?)```", manual, re.S)).splitlines()
    assert len(lines) >= 3
    for program, *arguments in map(shlex.split, lines):
        if program == "python":
            exec(arguments[-1])
        else:
            done = run_cli(*arguments)
            assert (done.status, done.err) == (0, "")
