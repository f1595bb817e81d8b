"""Everything about the problem except the channels."""

from os import PathLike
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from wpcn_torch.files.scenario_files import read_keys, write_keys
from wpcn_torch.model.arrays import Real
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.limits import MAX_SIZES
from wpcn_torch.model.physics import dbm_to_watts
from wpcn_torch.model.sampling import sample_channels
from wpcn_torch.model.scenario_hints import explain, unknown_name
from wpcn_torch.runtime.errors import InputError, naming

PRESETS: dict[str, dict[str, Any]] = {
    "paper": {},
    "physical": {"eh_b": 0.014},
    "printed": {"noise_dbm": -77.0, "rate_req": 2.0},
}

# The bounds are far outside real use. They are there to catch a value in the wrong unit.
Rate = Annotated[float, Field(ge=0, le=10_000)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
Circuit = Annotated[float, Field(ge=0, le=20)]
Cap = Annotated[float, Field(ge=-200, le=100)]
Distance = Annotated[float, Field(ge=1e-3, le=1e8)]
Exponent = Annotated[float, Field(ge=0, le=10)]
Decibels = Annotated[float, Field(ge=-200, le=200)]


class Scenario(BaseModel):
    """The problem's numbers, immutable. The defaults are the `paper` preset; `preset=` starts from another.

    The sizes and the geometry serve only to draw channels: a solve takes its sizes from the arrays.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    ps_antennas: int = Field(6, ge=1, le=MAX_SIZES["ps_antennas"])
    ap_antennas: int = Field(6, ge=1, le=MAX_SIZES["ap_antennas"])
    eve_antennas: int = Field(2, ge=1, le=MAX_SIZES["eve_antennas"])
    users: int = Field(2, ge=1, le=MAX_SIZES["users"])

    rate_req: Rate | Annotated[tuple[Rate, ...], Field(min_length=1, max_length=MAX_SIZES["users"])] = 8.0
    rate_tol: Rate = 0.1
    slot_s: float = Field(1.0, ge=1e-9, le=1e6)
    noise_dbm: float = Field(-110.0, ge=-400, le=100)
    csi_error: float = Field(0.01, ge=0, le=4)

    k1: float = Field(2.258e5, ge=0)
    k2: float = Field(7.687, ge=1, le=50)
    k3: float = Field(0.0, ge=0, le=100)
    eh_m: float = Field(0.024, gt=0, le=10)
    eh_a: float = Field(150.0, gt=0)
    eh_b: float = Field(0.0014, ge=0, le=1)
    efficiency_ps: Efficiency = 0.3
    efficiency_ap: Efficiency = 0.3
    circuit_ps_w: Circuit = 50e-6
    circuit_ap_w: Circuit = 50e-6
    pmax_ps_dbm: Cap = 30.0
    pmax_ap_dbm: Cap = 30.0
    residual_energy_j: float = Field(0.0, ge=0)

    carrier_hz: float = Field(915e6, ge=1e5, le=1e15)
    breakpoint_m: Distance = 10.0
    ps_ap_distance_m: Distance = 10.0
    ap_user_distance_m: Distance = 50.0
    ap_eve_distance_m: Distance = 30.0
    ps_eve_distance_m: Distance = 40.0
    ps_ap_exponent: Exponent = 2.0
    ap_user_exponent: Exponent = 3.6
    ps_user_exponent: Exponent = 3.6
    ap_eve_exponent: Exponent = 3.6
    ps_eve_exponent: Exponent = 3.6
    ps_gain_dbi: Decibels = 10.0
    ap_gain_dbi: Decibels = 8.0
    user_gain_dbi: Decibels = 0.0
    eve_gain_dbi: Decibels = 0.0
    rician_factor_db: Decibels = 3.0

    def __init__(self, /, *, preset: str = "paper", **keys: Any) -> None:
        if not isinstance(preset, str) or preset not in PRESETS:
            raise InputError(unknown_name("preset", str(preset), PRESETS))
        given = PRESETS[preset] | keys
        try:
            super().__init__(**given)
        except ValidationError as error:
            raise InputError(explain(error, given, type(self).model_fields)) from None

    @field_validator("*", mode="before")
    @classmethod
    def _plain(cls, value: Any) -> Any:
        """Unwrap NumPy and torch values, and refuse what pydantic would quietly take for numbers."""
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, set | frozenset):
            raise ValueError("it must be a number or a list, since a set has no order")
        if any(isinstance(item, bool) for item in (value if isinstance(value, list | tuple) else [value])):
            raise ValueError("it must be a number, not true or false")
        return value

    @field_validator("noise_dbm")
    @classmethod
    def _not_in_watts(cls, value: float) -> float:
        if 0 < value < 1e-3:
            raise ValueError(f"that looks like watts, which would be {10 * np.log10(value) + 30:.4g} dBm")
        return value

    def replace(self, /, **keys: Any) -> "Scenario":
        """Return a copy with these keys changed, checked like a new scenario."""
        if "preset" in keys:
            raise InputError("A preset cannot be changed like a key. Load it first, then change its keys.")
        return Scenario(**(self.__dict__ | keys))

    def sample(self, count: int, seed: int = 0, start: int = 0) -> Channels:
        """Draw channels start, …, start + count − 1. Draw i depends only on the seed, sizes, geometry and i."""
        return sample_channels(self, count, seed, start)

    def rates(self, users: int) -> Real:
        """Return the rate that each of so many users asks for, in bit/s/Hz."""
        if isinstance(self.rate_req, tuple) and len(self.rate_req) != users:
            raise InputError(
                f"rate_req lists {len(self.rate_req)} rates, but the channels have {users} users. "
                "Give one number, or one for each user."
            )
        return np.full(users, self.rate_req, np.float64)

    @property
    def noise_w(self) -> float:
        return dbm_to_watts(self.noise_dbm)

    @property
    def pmax_ps_w(self) -> float:
        return dbm_to_watts(self.pmax_ps_dbm)

    @property
    def pmax_ap_w(self) -> float:
        return dbm_to_watts(self.pmax_ap_dbm)

    @classmethod
    def load(cls, name_or_path: str | PathLike[str]) -> "Scenario":
        """Return a preset by its name, or read a TOML file whose keys override `paper` or the preset that it names."""
        name, path = str(name_or_path), Path(name_or_path).expanduser()
        if name.strip().lower() in PRESETS and (name_or_path in PRESETS or not path.is_file()):
            return cls(preset=name.strip().lower())
        if not path.exists() and not path.suffix and path.name == name:
            raise InputError(f"{unknown_name('preset', name, PRESETS)} There is no file of that name either.")
        with naming(name):
            return cls(**read_keys(path))

    def save(self, path: str | PathLike[str]) -> None:
        """Write a TOML file, atomically. It has every key that has a value, so that it does not depend on a preset."""
        write_keys(path, self.model_dump(exclude_none=True))

    def __repr_args__(self) -> Any:
        return [(key, value) for key, value in self if value != type(self).model_fields[key].default]
