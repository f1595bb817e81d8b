"""Checks on the arguments that the public functions share."""

from collections.abc import Sequence
from numbers import Integral, Real

from wpcn_torch.model.channels import Channels
from wpcn_torch.model.scenario import Scenario, shared_numbers
from wpcn_torch.model.scenario_hints import unknown_name
from wpcn_torch.runtime.errors import InputError


def check_name(kind: str, name: object, known: Sequence[str]) -> None:
    if not isinstance(name, str) or name not in known:
        raise InputError(unknown_name(kind, str(name), known))


def check_count(name: str, value: object, least: int, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most}, but is {value!r}.")


def check_energy(name: str, value: object) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and float(value) > 0):
        raise InputError(f"{name} must be a positive number of joules, not {value!r}.")
    return float(value)


def check_problem(function: str, channels: object, scenario: object, workers: object) -> None:
    if not (isinstance(channels, Channels) and isinstance(scenario, Scenario)):
        given = f"{type(channels).__name__}, {type(scenario).__name__}"
        raise InputError(f"{function} takes (Channels, Scenario), but got ({given}).")
    check_count("workers", workers, 1, 1024)
    shared_numbers(scenario, channels)  # refuses channels that do not fit
