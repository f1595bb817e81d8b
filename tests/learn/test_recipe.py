import runpy
from pathlib import Path

import pytest

from wpcn_torch.network.checkpoint import load_checkpoint

TRAINING = Path(__file__).parents[2] / "training"


@pytest.mark.filterwarnings("ignore:::lightning")
def test_the_recipe_of_the_shipped_weights_runs_both_stages_and_resumes(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(TRAINING)
    recipe, folder = runpy.run_path(str(TRAINING / "rebuild.py")), tmp_path / "new"

    def digests():
        recipe["main"](folder, recipe["Sizes"](2, 1, 2, 2, 8))
        return [load_checkpoint(folder / f"{name}.safetensors").digest for name in ("fitted", "initialiser")]

    first = digests()
    assert len(set(first)) == 2
    assert digests() == first
