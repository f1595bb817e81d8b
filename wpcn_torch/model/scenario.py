"""Everything about the problem except the channels."""

from functools import lru_cache
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.scenario_files import read_keys, write_keys
from wpcn_torch.model.arrays import Real
from wpcn_torch.model.channels import Channels, required_links
from wpcn_torch.model.physics import dbm_to_watts
from wpcn_torch.model.sampling import sample_channels
from wpcn_torch.model.scenario_hints import explain, missing_links, unknown_name
from wpcn_torch.model.scenario_keys import PER_BYSTANDER, PER_USER, TABLE, ProblemKeys, ScenarioKeys, group_caps
from wpcn_torch.runtime.errors import InputError, naming

DEFAULT_PRESET = "physical"
PRESETS: dict[str, dict[str, Any]] = {
    "physical": {},
    "paper": {"eh_b": 0.0014},  # its harvester gives out more than it takes in
    "printed": {"eh_b": 0.0014, "noise_dbm": -77.0, "rate_req": 2.0},
    "downlink": {
        "mains": True,
        "ps_antennas": 0,
        "k1": 0.0,
        "efficiency_ps": 1.0,
        "efficiency_ap": 1.0,
        "circuit_ps_w": 0.0,
        "circuit_ap_w": 0.0,
        "pmax_ps_dbm": inf,
        "pmax_ap_dbm": inf,
        "jamming_residual": 1.0,
        "eve_noise_dbm": -110.0,
    },
}


class Scenario(ScenarioKeys):
    """The problem's numbers, immutable. The defaults are the `physical` preset; `preset=` starts from another.

    The sizes and the geometry serve only to draw channels: a solve takes its sizes from the arrays.
    """

    def __init__(self, /, *, preset: str = DEFAULT_PRESET, **keys: Any) -> None:
        if not isinstance(preset, str) or preset not in PRESETS:
            raise InputError(unknown_name("preset", str(preset), PRESETS))
        given = PRESETS[preset] | keys
        try:
            super().__init__(**given)
        except ValidationError as error:
            raise InputError(explain(error, given, type(self).model_fields)) from None
        self._check_together()

    def replace(self, /, **keys: Any) -> "Scenario":
        """Return a copy with these keys changed, checked like a new scenario."""
        if "preset" in keys:
            raise InputError("A preset cannot be changed like a key. Load it first, then change its keys.")
        return Scenario(**(self.__dict__ | keys))

    def sample(self, count: int, seed: int = 0, start: int = 0) -> Channels:
        """Draw channels start, …, start + count − 1. Draw i depends only on the seed, sizes, geometry and i."""
        return sample_channels(self, count, seed, start)

    def resolved(self, channels: Channels) -> dict[str, Real]:
        """Return every number that the problem on these channels depends on, as float64 in the key's own unit.

        Keys of users, bystanders, groups and the harvester's table have one axis, and the rest none. An absent cap is
        inf, and an absent noise −inf. `k1` and `k2` appear only as each station's own.

        Channels that lack a link which this scenario needs are refused: see `required_links`.
        """
        return {key: value.copy() for key, value in shared_numbers(self, channels).items()}

    def rates(self, users: int) -> Real:
        """Return the rate that each of so many users asks for, in bit/s/Hz."""
        return _each(self, "rate_req", users, "users")

    @property
    def noise_w(self) -> Any:
        """A number, or an array if each user has their own."""
        return dbm_to_watts(np.array(self.noise_dbm) if isinstance(self.noise_dbm, tuple) else self.noise_dbm)

    @property
    def pmax_ps_w(self) -> float:
        return dbm_to_watts(self.pmax_ps_dbm)

    @property
    def pmax_ap_w(self) -> float:
        return dbm_to_watts(self.pmax_ap_dbm)

    @classmethod
    def load(cls, name_or_path: PathLike) -> "Scenario":
        """Return a preset by its name, or read a TOML file whose keys override the defaults, or its `preset`."""
        name, path = str(name_or_path), Path(name_or_path).expanduser()
        if name.strip().lower() in PRESETS and (name_or_path in PRESETS or not path.is_file()):
            return cls(preset=name.strip().lower())
        if not path.exists() and not path.suffix and path.name == name:
            raise InputError(f"{unknown_name('preset', name, PRESETS)} There is no file of that name either.")
        with naming(name):
            return cls(**read_keys(path))

    def save(self, path: PathLike) -> None:
        """Write a TOML file, atomically. It has every key that has a value, so that it does not depend on a preset."""
        write_keys(path, self.model_dump(exclude_none=True))

    def __repr_args__(self) -> Any:
        return [(key, value) for key, value in self if value != type(self).model_fields[key].default]

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A key that is newer than the pickle takes its default."""
        defaults = {key: field.default for key, field in type(self).model_fields.items()}
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})


def shared_numbers(scenario: Scenario, channels: Channels) -> dict[str, Real]:
    """`Scenario.resolved` without its copies, so the caller must change nothing."""
    given, has_ps = channels.links, channels.ps_antennas > 0
    if missing := [name for name in required_links(scenario, has_ps) if name not in given]:
        raise InputError(missing_links(missing))
    return _resolved(scenario, channels.users, channels.bystanders, channels.ap_antennas, has_ps)


@lru_cache(maxsize=256)
def _resolved(scenario: Scenario, users: int, bystanders: int, ap: int, has_ps: bool) -> dict[str, Real]:
    values = completed({key: getattr(scenario, key) for key in ProblemKeys.model_fields}, has_ps)
    values |= {key: _each(scenario, key, users, "users") for key in PER_USER}
    values |= {key: _each(scenario, key, bystanders, "bystanders") for key in PER_BYSTANDER}
    values["group_pmax_ap_dbm"] = group_caps(scenario.ap_groups, scenario.group_pmax_ap_dbm, ap)
    return {key: np.array(value, np.float64) for key, value in values.items()}


def completed(keys: dict[str, Any], has_ps: bool) -> dict[str, Any]:
    """Give each key that has no value what then holds. The values may be tensors."""
    values = keys if has_ps else keys | {"circuit_ps_w": 0.0}
    absent = {"k1_ps": keys["k1"], "k2_ps": keys["k2"], "k1_ap": keys["k1"], "k2_ap": keys["k2"], "eve_noise_dbm": -inf}
    absent |= {"antenna_pmax_ps_dbm": inf, "antenna_pmax_ap_dbm": inf} | dict.fromkeys((*TABLE, "ap_groups"), ())
    return {key: absent[key] if value is None else value for key, value in values.items() if key not in ("k1", "k2")}


def _each(scenario: Scenario, key: str, count: int, owners: str) -> Real:
    value = getattr(scenario, key)
    if isinstance(value, tuple) and len(value) != count:
        raise InputError(
            f"{key} lists {len(value)} {'rates' if key.startswith('rate') else 'values'}, but the channels have "
            f"{count} {owners}. Give one number, or one for each."
        )
    return np.full(count, value, np.float64)
