import re
from pathlib import Path

from wpcn_torch import Scenario


def value(text):
    words = {"none": None, "false": False}
    return words[text] if text in words else float(text)


def test_the_manual_lists_every_key_with_its_default():
    page = (Path(__file__).parents[2] / "docs" / "model.md").read_text(encoding="utf-8")
    section = page.split("## Scenario keys")[1].split("### Presets")[0]
    rows = [line.split("|") for line in section.splitlines() if line.startswith("| `")]
    documented = {key: value(row[4].strip()) for row in rows for key in re.findall(r"`(\w+)`", row[1])}
    assert documented == Scenario().model_dump()
