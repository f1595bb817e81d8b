"""Problems with solver-computed answers: parametrise over a list of names, and `load` each."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from presets import from_paper

from wpcn_torch import Channels, Scenario

FOLDER = Path(__file__).parent / "cases"
SHARED = Path(__file__).resolve().parents[2] / "shared"
MEASURED = "measured-wifi"  # cut from a third party's file, so it stays outside the repository


@dataclass(frozen=True)
class Case:
    name: str
    channels_path: Path
    scenario_path: Path
    channels: Channels
    scenario: Scenario
    tolerance: float  # relative, on the energies; the hard cases' answers are upper bounds only
    best_energy: np.ndarray | None  # inf means infeasible
    best_tau: np.ndarray | None
    fixed_tau: np.ndarray | None
    fixed_energy: np.ndarray | None


def shared_folder():
    if not SHARED.is_dir():
        pytest.skip("the public data files are not beside this checkout")
    return SHARED


def load(name):
    folder = shared_folder() / "cases" if name == MEASURED else FOLDER
    channels_path, scenario_path = folder / f"{name}.npz", folder / f"{name}.toml"
    with np.load(channels_path) as arrays:
        return Case(
            name=name,
            channels_path=channels_path,
            scenario_path=scenario_path,
            channels=Channels(**{link: arrays[link] for link in "LhfGEpq" if link in arrays}),
            scenario=from_paper(**tomllib.loads(scenario_path.read_text())),
            tolerance=2e-4,
            **{key: arrays.get(key) for key in ("best_energy", "best_tau", "fixed_tau", "fixed_energy")},
        )


def _holds(name, key):
    with np.load(FOLDER / f"{name}.npz") as arrays:
        return key in arrays


ORDINARY = [*sorted(path.stem for path in FOLDER.glob("*.npz")), MEASURED]
HARD = sorted(f"hard/{path.stem}" for path in FOLDER.glob("hard/*.npz"))
WIDER = sorted(f"wider/{path.stem}" for path in FOLDER.glob("wider/*.npz"))
ALL = ORDINARY + HARD
FREE_TIME = [name for name in ALL if name == MEASURED or _holds(name, "best_energy")]
FIXED_TIME = [name for name in ALL if name != MEASURED and _holds(name, "fixed_energy")]
