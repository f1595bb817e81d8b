"""Optimal, audited and differentiable design of secure wireless-powered networks.

Only the names exported here are public. Each loads on first use, so importing the package is cheap.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wpcn_torch.model import torch_loading as _torch_loading

if TYPE_CHECKING:  # for editors and type checkers, which cannot follow the lazy table
    from wpcn_torch.api.explain import explain as explain
    from wpcn_torch.api.limit import limit as limit
    from wpcn_torch.api.limit import max_rate as max_rate
    from wpcn_torch.api.limit import max_secrecy_rate as max_secrecy_rate
    from wpcn_torch.api.solve import solve as solve
    from wpcn_torch.layer.evaluate import evaluate as evaluate
    from wpcn_torch.layer.module import FixedTimeLayer as FixedTimeLayer
    from wpcn_torch.learn.data import LabelData as LabelData
    from wpcn_torch.learn.labelling import label as label
    from wpcn_torch.learn.lightning_module import TrainingModule as TrainingModule
    from wpcn_torch.learn.module import Initialiser as Initialiser
    from wpcn_torch.learn.training import train as train
    from wpcn_torch.model.channels import Channels as Channels
    from wpcn_torch.model.design import Design as Design
    from wpcn_torch.model.ray_tracers import from_deepmimo as from_deepmimo
    from wpcn_torch.model.ray_tracers import from_sionna as from_sionna
    from wpcn_torch.model.result import Result as Result
    from wpcn_torch.model.scenario import Scenario as Scenario
    from wpcn_torch.runtime.errors import InputError as InputError
    from wpcn_torch.runtime.errors import InputWarning as InputWarning
    from wpcn_torch.studies.beam_pattern import plot_beam_pattern as plot_beam_pattern
    from wpcn_torch.studies.compare.run import compare as compare
    from wpcn_torch.studies.sweep.plots import plot_sweep as plot_sweep
    from wpcn_torch.studies.sweep.run import sweep as sweep
    from wpcn_torch.verify.audit import Report as Report
    from wpcn_torch.verify.audit import audit as audit

__version__ = "2.0.0"

_EXPORTS = {
    "Channels": "model.channels",
    "Design": "model.design",
    "FixedTimeLayer": "layer.module",
    "Initialiser": "learn.module",
    "InputError": "runtime.errors",
    "InputWarning": "runtime.errors",
    "LabelData": "learn.data",
    "Report": "verify.audit",
    "Result": "model.result",
    "Scenario": "model.scenario",
    "TrainingModule": "learn.lightning_module",
    "audit": "verify.audit",
    "evaluate": "layer.evaluate",
    "compare": "studies.compare.run",
    "explain": "api.explain",
    "from_deepmimo": "model.ray_tracers",
    "from_sionna": "model.ray_tracers",
    "label": "learn.labelling",
    "limit": "api.limit",
    "max_rate": "api.limit",
    "max_secrecy_rate": "api.limit",
    "plot_beam_pattern": "studies.beam_pattern",
    "plot_sweep": "studies.sweep.plots",
    "solve": "api.solve",
    "sweep": "studies.sweep.run",
    "train": "learn.training",
}

__all__ = list(_EXPORTS)

_torch_loading.allow_scenario()


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_EXPORTS[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted([*_EXPORTS, "__version__"])
