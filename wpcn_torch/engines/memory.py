"""The memory that one draw's solve needs, worked out from its sizes before anything is allocated."""

from bisect import bisect
from typing import Any, NamedTuple

import numpy as np

from wpcn_torch.model.problem import Problems
from wpcn_torch.runtime.errors import InputError

MOST_BYTES = 4e9


class _Sizes(NamedTuple):
    users: int
    eavesdroppers: int
    antennas: int  # a limit on either station's
    ap: int
    ps: int
    eve: int
    bystanders: int
    groups: int
    uncertain_users: bool
    distorts: bool  # at any power, so that the signals need all antennas and not only the channels' span


def check_memory(problems: Problems) -> None:
    """Raise `InputError` if a draw would need more than `MOST_BYTES`, and say which sizes would fit."""
    (_, ps, ap), (_, eavesdroppers, _, eve), numbers = (
        problems.links["L"].shape,
        problems.links["G"].shape,
        problems.numbers,
    )
    users, bystanders, groups = (
        problems.links["h"].shape[1],
        problems.links["p"].shape[1],
        numbers["ap_groups"].shape[1],
    )
    sizes = _Sizes(users, eavesdroppers, max(ap, ps), ap, ps, eve, bystanders, max(groups, 1), True, True)
    if _bytes(sizes) <= MOST_BYTES:
        return
    distorts = any(np.any((numbers[f"k1_{at}"] > 0) & (numbers[f"k2_{at}"] == 1)) for at in ("ap", "ps"))
    sizes = sizes._replace(uncertain_users=bool(np.any(numbers["user_csi_error"] > 0)), distorts=distorts)
    if _bytes(sizes) <= MOST_BYTES:
        return
    cures = []
    for name in ("users", "antennas", "eavesdroppers"):
        smaller: list[dict[str, Any]] = [{name: count} for count in range(1, getattr(sizes, name))]
        if most := bisect([_bytes(sizes._replace(**change)) for change in smaller], MOST_BYTES):
            cures.append(f"{most} {name}{' a station' * (name == 'antennas')}")
    raise InputError(
        f"One draw with {users} users, {ap} antennas at the AP, {ps} at the PS and {eavesdroppers} eavesdropper(s) "
        f"would need about {_bytes(sizes) / 1e9:.0f} GB, and the limit is {MOST_BYTES / 1e9:.0f} GB. "
        f"With the rest as it is, it would fit with at most {', or '.join(cures)}."
    )


def _bytes(sizes: _Sizes) -> float:
    """The largest arrays of the native engine, with as many copies of each as a solve holds at once."""
    users, ap, ps = sizes.users, min(sizes.ap, sizes.antennas), min(sizes.ps, sizes.antennas)
    antennas, columns = ap + ps, users + sizes.eavesdroppers * sizes.eve + sizes.bystanders
    if not sizes.distorts:
        ap, ps = min(ap, columns * sizes.groups), min(ps, columns)
    span, unknowns = (users + 1) * ap + ps, (users + 1) * ap**2 + ps**2
    rows = users + 2 * sizes.bystanders + antennas * sizes.distorts
    leaks, rates = users * sizes.eavesdroppers, users * sizes.uncertain_users
    blocks, order = leaks + rates, sizes.eve + ap + ps
    forms = 4 * 8 * rows * unknowns
    entries = 2 * 14 * (leaks * (2 * ap**2 + ps**2) + (rates + 1) * unknowns)
    heard = span + antennas if rates else 2 * ap + ps + antennas
    factors = 4 * 16 * blocks * heard * order + 3 * 16 * (heard + order) ** 2
    iterates = 12 * 16 * (blocks + users + 2) * order**2 + 3 * 16 * (leaks + users) * (sizes.eve + antennas) ** 2
    newton = 2 * 8 * (2 * span + 2 * sizes.eve * (ap + ps)) ** 2
    return float(forms + entries + factors + iterates + newton)
