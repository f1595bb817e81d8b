"""Lets `torch.load` restore a `Scenario`, such as one among Lightning's hyperparameters.

torch restores only the classes registered with it. It takes seconds to import, so registering waits for its import.
"""

import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def allow_scenario() -> None:
    if torch := sys.modules.get("torch"):
        _register(torch)
    else:
        sys.meta_path.insert(0, _AfterTorch())


def _register(torch: ModuleType) -> None:
    from wpcn_torch.model.scenario import Scenario

    if hasattr(getattr(torch, "serialization", None), "add_safe_globals"):
        torch.serialization.add_safe_globals([Scenario])


class _AfterTorch:
    """Leaves the search for torch to the other finders, and registers once its module has run."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != "torch":
            return None
        later = sys.meta_path[sys.meta_path.index(self) + 1 :]
        specs = (finder.find_spec(name, path, target) for finder in later if hasattr(finder, "find_spec"))
        spec = next(filter(None, specs), None)
        if spec is not None and spec.loader is not None:
            run = spec.loader.exec_module

            def run_and_register(module: ModuleType) -> None:
                run(module)
                if module.__name__ == name:  # a loader may serve several modules
                    _register(module)

            spec.loader.exec_module = run_and_register  # type: ignore[method-assign]
        return spec
