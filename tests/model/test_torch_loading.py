import subprocess
import sys

import torch

from wpcn_torch import Scenario


def test_a_scenario_loads_by_default_whichever_is_imported_first(tmp_path):
    scenario, path = Scenario(rate_req=(2, 9)), tmp_path / "model.ckpt"
    torch.save({"hyper_parameters": {"scenario": scenario}}, path)
    assert torch.load(path)["hyper_parameters"]["scenario"] == scenario
    for first in ("import wpcn_torch, importlib.util; importlib.util.find_spec('torch')", "import torch"):
        code = f"{first}; import torch, wpcn_torch, sys; print(repr(torch.load(sys.argv[1])))"
        run = subprocess.run([sys.executable, "-c", code, path], check=True, capture_output=True, text=True)
        assert repr(scenario) in run.stdout
