"""The scenario's keys, with their defaults and ranges, and the rules that tie one key to another."""

from contextlib import suppress
from itertools import pairwise
from math import inf, log10
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, WrapValidator, field_validator

from wpcn_torch.model.limits import MAX_SIZES, MAX_TABLE_POINTS
from wpcn_torch.runtime.errors import InputError


def _or(infinity: float) -> WrapValidator:
    """Allow, beside a range, the infinity that switches the key off."""

    def check(value: Any, in_range: Any) -> Any:
        with suppress(TypeError, ValueError, OverflowError):
            if value is None or float(value) == infinity:
                return infinity
        return in_range(value)

    return WrapValidator(check)


def _not_in_watts(value: float) -> float:
    if 0 < value < 1e-3:
        raise ValueError(f"that looks like watts, which would be {10 * log10(value) + 30:.4g} dBm")
    return value


# The bounds are far outside real use. They are there to catch a value in the wrong unit.
Rate = Annotated[float, Field(ge=0, le=10_000)]
Level = Annotated[float, Field(ge=-400, le=100), AfterValidator(_not_in_watts)]
Most = Annotated[Level, _or(inf)]
Least = Annotated[Level, _or(-inf)]
Cap = Annotated[float, Field(ge=-200, le=100), _or(inf)]
Percent = Annotated[float, Field(ge=0, le=100)]
DistortionScale = Annotated[float, Field(ge=0)]
DistortionOrder = Annotated[float, Field(ge=1, le=50)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
Circuit = Annotated[float, Field(ge=0, le=20)]
Distance = Annotated[float, Field(ge=1e-3, le=1e8)]
Exponent = Annotated[float, Field(ge=0, le=10)]
Decibels = Annotated[float, Field(ge=-200, le=200)]
Column = Annotated[tuple[Annotated[float, Field(ge=0, le=100)], ...], Field(min_length=2, max_length=MAX_TABLE_POINTS)]
_EACH_USER = Field(min_length=1, max_length=MAX_SIZES["users"])
_EACH_BYSTANDER = Field(min_length=1, max_length=MAX_SIZES["bystanders"])
_EACH_GROUP = Field(min_length=1, max_length=MAX_SIZES["ap_antennas"])

PER_USER = ("rate_req", "rate_tol", "noise_dbm", "k3")
PER_BYSTANDER = ("bystander_max_dbm", "bystander_min_dbm")
PER_GROUP = ("ap_groups", "group_pmax_ap_dbm")
TABLE = ("eh_input_w", "eh_output_w")


class Keys(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, ser_json_inf_nan="strings")

    @field_validator("*", mode="before")
    @classmethod
    def _plain(cls, value: Any, info: ValidationInfo) -> Any:
        """Unwrap NumPy and torch values, and refuse what pydantic would quietly take for numbers."""
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, set | frozenset):
            raise ValueError("it must be a number or a list, since a set has no order")
        items = value if isinstance(value, list | tuple) else [value]
        if info.field_name != "mains" and any(isinstance(item, bool) for item in items):
            raise ValueError("it must be a number, not true or false")
        return None if isinstance(value, str) and value.lower() == "none" else value


class ProblemKeys(Keys):
    """What a solve depends on, beside the channels."""

    rate_req: Rate | Annotated[tuple[Rate, ...], _EACH_USER] = 8.0
    rate_tol: Rate | Annotated[tuple[Rate, ...], _EACH_USER] = 0.1
    slot_s: float = Field(1.0, ge=1e-9, le=1e6)
    noise_dbm: Level | Annotated[tuple[Level, ...], _EACH_USER] = -110.0
    eve_noise_dbm: Least | None = None
    csi_error: float = Field(0.01, ge=0, le=4)
    user_csi_error: float = Field(0.0, ge=0, lt=1)  # at 1 a user's ball holds the zero channel
    jamming_residual: float = Field(0.0, ge=0, le=1)
    bystander_max_dbm: Most | Annotated[tuple[Most, ...], _EACH_BYSTANDER] = inf
    bystander_min_dbm: Least | Annotated[tuple[Least, ...], _EACH_BYSTANDER] = -inf

    k1: DistortionScale = 2.258e5
    k2: DistortionOrder = 7.687
    k1_ps: DistortionScale | None = None
    k2_ps: DistortionOrder | None = None
    k1_ap: DistortionScale | None = None
    k2_ap: DistortionOrder | None = None
    k3: Percent | Annotated[tuple[Percent, ...], _EACH_USER] = 0.0
    eh_m: float = Field(0.024, gt=0, le=10)
    eh_a: float = Field(150.0, gt=0)
    eh_b: float = Field(0.014, ge=0, le=1)
    eh_input_w: Column | None = None
    eh_output_w: Column | None = None
    efficiency_ps: Efficiency = 0.3
    efficiency_ap: Efficiency = 0.3
    circuit_ps_w: Circuit = 50e-6
    circuit_ap_w: Circuit = 50e-6
    pmax_ps_dbm: Cap = 30.0
    pmax_ap_dbm: Cap = 30.0
    antenna_pmax_ps_dbm: Cap | None = None
    antenna_pmax_ap_dbm: Cap | None = None
    ap_groups: Annotated[tuple[Annotated[int, Field(ge=1)], ...], _EACH_GROUP] | None = None
    group_pmax_ap_dbm: Cap | Annotated[tuple[Cap, ...], _EACH_GROUP] = inf
    residual_energy_j: float = Field(0.0, ge=0)
    mains: bool = False


class DrawingKeys(Keys):
    """What serves only to draw channels."""

    ps_antennas: int = Field(6, ge=0, le=MAX_SIZES["ps_antennas"])
    ap_antennas: int = Field(6, ge=1, le=MAX_SIZES["ap_antennas"])
    eve_antennas: int = Field(2, ge=1, le=MAX_SIZES["eve_antennas"])
    users: int = Field(2, ge=1, le=MAX_SIZES["users"])
    eavesdroppers: int = Field(1, ge=0, le=MAX_SIZES["eavesdroppers"])
    bystanders: int = Field(0, ge=0, le=MAX_SIZES["bystanders"])

    carrier_hz: float = Field(915e6, ge=1e5, le=1e15)
    breakpoint_m: Distance = 10.0
    ps_ap_distance_m: Distance = 10.0
    ap_user_distance_m: Distance = 50.0
    ap_eve_distance_m: Distance = 30.0
    ps_eve_distance_m: Distance = 40.0
    ap_bystander_distance_m: Distance = 20.0
    ps_bystander_distance_m: Distance = 30.0
    ps_ap_exponent: Exponent = 2.0
    ap_user_exponent: Exponent = 3.6
    ps_user_exponent: Exponent = 3.6
    ap_eve_exponent: Exponent = 3.6
    ps_eve_exponent: Exponent = 3.6
    ap_bystander_exponent: Exponent = 3.6
    ps_bystander_exponent: Exponent = 3.6
    ps_gain_dbi: Decibels = 10.0
    ap_gain_dbi: Decibels = 8.0
    user_gain_dbi: Decibels = 0.0
    eve_gain_dbi: Decibels = 0.0
    bystander_gain_dbi: Decibels = 0.0
    rician_factor_db: Decibels = 3.0


class ScenarioKeys(ProblemKeys, DrawingKeys):
    @property
    def limits_bystanders(self) -> bool:
        """Whether some bystander has an interference limit, or a floor on its received power."""
        return any(np.isfinite(getattr(self, key)).any() for key in PER_BYSTANDER)

    def _check_together(self) -> None:
        """Refuse a harvester's table that is no curve from 0 upwards, and limits that no design could meet."""
        inputs, outputs = self.eh_input_w or (), self.eh_output_w or ()
        if len(inputs) != len(outputs):
            raise InputError(f"eh_input_w lists {len(inputs)} points, but eh_output_w lists {len(outputs)}.")
        if outputs and outputs[0]:
            raise InputError("eh_output_w must start at 0. Put first the input at which the harvester turns on.")
        for (low, before), (high, after) in pairwise(zip(inputs, outputs, strict=True)):
            if high <= low:
                raise InputError(f"eh_input_w must rise, but {high:g} follows {low:g}.")
            if after < before:
                raise InputError(f"eh_output_w falls from {before:g} to {after:g}. End the table at its peak.")
        least, most = self.bystander_min_dbm, self.bystander_max_dbm
        if isinstance(least, tuple) and isinstance(most, tuple) and len(least) != len(most):
            raise InputError(f"bystander_min_dbm lists {len(least)} values, but bystander_max_dbm lists {len(most)}.")
        if np.any(np.greater(least, most)):
            raise InputError(f"bystander_min_dbm = {least} is above bystander_max_dbm = {most}.")


def group_caps(groups: tuple[int, ...] | None, caps: float | tuple[float, ...], antennas: int) -> tuple[float, ...]:
    """Each group's cap in dBm. Refuses groups that are not a division of the access point's antennas."""
    if groups is None:
        if np.isfinite(caps).any():
            raise InputError("group_pmax_ap_dbm needs ap_groups, the number of antennas in each group, such as [4, 4].")
        return ()
    if sum(groups) != antennas:
        raise InputError(f"ap_groups = {groups} counts {sum(groups)} antennas, but the access point has {antennas}.")
    if isinstance(caps, tuple) and len(caps) != len(groups):
        raise InputError(f"group_pmax_ap_dbm lists {len(caps)} caps, but ap_groups lists {len(groups)} groups.")
    return caps if isinstance(caps, tuple) else (caps,) * len(groups)
