"""One stored draw for each kind of corner that the stress test has met."""

import tomllib
from typing import NamedTuple

import numpy as np
from known_cases import FOLDER
from presets import from_paper

import wpcn_torch as wpcn

_ENTRIES = tomllib.loads((FOLDER / "corners/corners.toml").read_text())["corner"]
KINDS = [entry["kind"] for entry in _ENTRIES]


class Corner(NamedTuple):
    channels: wpcn.Channels
    scenario: wpcn.Scenario
    scheme: str
    energy: float  # of the best design known; inf if there is none


def load(number):
    entry, prefix = _ENTRIES[number], f"{number}."
    with np.load(FOLDER / "corners/channels.npz") as arrays:
        links = {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}
    scenario = from_paper(**{"eavesdroppers": int("G" in links)} | entry["keys"])
    return Corner(wpcn.Channels(**links), scenario, entry["scheme"], entry["energy"])
