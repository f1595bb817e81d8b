"""The problem, stated once: the conditions of each phase. With `xp` = torch they are differentiable in the data.

This is the paper's semidefinite relaxation, without its rank constraint C16. Time and the harvest (C3, C4, C6) belong
to the search. A new constraint is one more function here that returns a `Family`.
"""

import math
from itertools import pairwise
from types import ModuleType
from typing import Any

import numpy as np

from wpcn_torch.linalg.elementwise import constant
from wpcn_torch.model.conditions import Conditions
from wpcn_torch.model.families import Family, tabulate
from wpcn_torch.model.physics import dbm_to_watts
from wpcn_torch.model.precision import ROUNDING_LEAK, audible, beam_spaces, guarded_balls, nulling
from wpcn_torch.model.problem import Problems


def phase_two(problems: Problems, xp: ModuleType = np, margins: bool = True) -> Conditions:
    """The conditions on W_k, U and Z. Without `margins` they lack the room that a design keeps for rounding."""
    links, numbers, restriction = problems
    draws, users, ap = links["h"].shape
    families = [
        *_total_caps(problems, xp),
        _rates(problems, xp, margins),
        _leakage(problems, xp, margins),
        *_antenna_caps(problems, xp),
        *_group_caps(problems, xp),
        *_bystanders_most(problems, xp),
        *_bystanders_least(problems, xp),
    ]
    sends = np.full((draws, users + 2), restriction.jamming)
    sends[:, :users] = constant(numbers["rate_req"]) > 0
    return _conditions(problems, families, ap, sends, beam_spaces(problems, xp), xp)


def phase_one(problems: Problems, xp: ModuleType = np) -> Conditions:
    """The conditions on V. The last is C5: the AP receives tr(Lᴴ(V + Φ)L) ≥ −c watts."""
    problems = _as_one_antenna(problems, xp) if problems.restriction.even_charging else problems
    L = problems.links["L"]
    (draws, _, ap), nothing = L.shape, xp.zeros((1, 1), dtype=xp.float64)
    from_ps = xp.concatenate([xp.zeros((draws, ap, ap), dtype=xp.complex128), L.mT], 2)
    families = [
        *_total_caps(problems, xp),
        *_antenna_caps(problems, xp),
        *_bystanders_most(problems, xp),
        Family("received", from_ps[:, None], nothing, beams=0.0, jamming=1.0, distortion=1.0),
    ]
    sends, spaces = np.array([[False, True]]).repeat(draws, 0), xp.zeros((draws, 0, ap, ap), dtype=xp.complex128)
    return _conditions(problems, families, ap, sends, spaces, xp)


def _rates(problems: Problems, xp: ModuleType, margins: bool) -> Family:
    """C1 with C15, for all h and f in their balls, where ν = (k3/100)² and ρ is `jamming_residual`:

    hᴴW_k h/Γ_req ≥ Σ_{j≠k} hᴴW_j h + ν·Σ_j hᴴW_j h + (ρ + ν)·(hᴴUh + fᴴZf) + hᴴΨh + fᴴΘf + σ²
    """
    links, numbers, restriction = problems
    users, ap = links["h"].shape[1:]
    listeners = xp.concatenate([links["h"], links["f"]], 2)[:, :, None]
    own, receiver = xp.eye(users, dtype=xp.float64), (numbers["k3"][..., None] / 100) ** 2
    jamming = numbers["jamming_residual"][:, None, None] + receiver
    return Family(
        "rate",
        listeners,
        constant=xp.where(numbers["rate_req"] > 0, -dbm_to_watts(numbers["noise_dbm"]), math.inf),
        beams=-(1 - own) - receiver - own * (ROUNDING_LEAK if margins and users > 1 else 0.0),
        jamming=-jamming,
        distortion=-xp.clip(jamming, 1.0, None) if restriction.cautious else -1.0,
        radii=numbers["user_csi_error"][:, None, None, None] * _gains(listeners, ap, xp),
        sign=1,
        rate=numbers["rate_req"],
    )


def _leakage(problems: Problems, xp: ModuleType, margins: bool) -> Family:
    """C2, for each eavesdropper and beam, and all G and E in their balls:

    Gᴴ(U + Ψ)G + Eᴴ(Z + Θ)E + σ_E²·I ⪰ GᴴW_k G/Γ_tol
    """
    links, numbers, restriction = problems
    (draws, eavesdroppers, ap, _), users = links["G"].shape, links["h"].shape[1]
    noise = dbm_to_watts(numbers["eve_noise_dbm"])[:, None] + xp.zeros((draws, eavesdroppers), dtype=xp.float64)
    listeners = xp.concatenate([links["G"], audible(links["G"], links["E"], xp) if margins else links["E"]], 2).mT
    gains = _gains(listeners, ap, xp)
    listeners, radii = guarded_balls(problems, listeners, gains, noise, margins, xp)
    # A beam that may leak nothing is kept clear of the eavesdroppers by its space instead.
    may_leak = (numbers["rate_req"] > 0) & xp.asarray(~nulling(problems))
    present = may_leak[:, None] & (gains[..., 0] > 0)
    return Family(
        "leakage",
        listeners,
        constant=xp.where(present, noise[..., None], math.inf).reshape(draws, eavesdroppers * users),
        beams=0.0,
        jamming=1.0,
        distortion=float(restriction.jamming),
        radii=radii,
        sign=-1,
        rate=xp.tile(numbers["rate_tol"], (1, eavesdroppers)),
    )


def _total_caps(problems: Problems, xp: ModuleType) -> list[Family]:
    """C9, tr(Σ W_k + U + Ψ) ≤ the AP's cap, and C8, tr(Z + Θ) ≤ the PS's. In Phase I the latter is C7."""
    everywhere = xp.zeros((1, 1, 0, sum(problems.links["L"].shape[1:])), dtype=xp.complex128)
    families = []
    for station, own in zip(("ap", "ps"), xp.eye(2, dtype=xp.float64), strict=True):
        cap = _watts(problems.numbers[f"pmax_{station}_dbm"], xp)[:, None]
        families.append(Family(f"pmax_{station}", everywhere, cap, beams=-own[0], jamming=-own, distortion=-own))
    return families


def _antenna_caps(problems: Problems, xp: ModuleType) -> list[Family]:
    """(Σ W_k + U + Ψ)_nn or (Z + Θ)_nn is at most the cap, as if a listener sat at each antenna."""
    ps, ap = problems.links["L"].shape[1:]
    families = []
    for station, antennas in (("ap", slice(ap)), ("ps", slice(ap, None))):
        if _is_set(dbm := problems.numbers[f"antenna_pmax_{station}_dbm"]):
            listeners = xp.eye(ap + ps, dtype=xp.complex128)[None, antennas, None]
            cap = xp.tile(_watts(dbm, xp)[:, None], (1, listeners.shape[1]))
            families.append(Family(f"antenna_pmax_{station}", listeners, cap, -1.0, -1.0, -1.0))
    return families


def _group_caps(problems: Problems, xp: ModuleType) -> list[Family]:
    """Σ over a group's antennas n of (Σ W_k + U + Ψ)_nn is at most the group's cap."""
    sizes, dbm = constant(problems.numbers["ap_groups"]), problems.numbers["group_pmax_ap_dbm"]
    if not _is_set(dbm):
        return []
    edges, caps = np.r_[0, sizes[0].cumsum()].astype(int).tolist(), _watts(dbm, xp)
    antennas = xp.eye(sum(problems.links["L"].shape[1:]), dtype=xp.complex128)
    return [
        Family("group_pmax_ap", antennas[None, None, low:high], caps[:, group, None], -1.0, -1.0, -1.0)
        for group, (low, high) in enumerate(pairwise(edges))
    ]


def _bystanders_most(problems: Problems, xp: ModuleType) -> list[Family]:
    """The interference limit: pᴴ(Σ W_k + U + Ψ)p + qᴴ(Z + Θ)q ≤ `bystander_max_dbm`."""
    most = problems.numbers["bystander_max_dbm"]
    if not _is_set(most):
        return []
    return [Family("bystander_max", _bystanders(problems, xp), _watts(most, xp), -1.0, -1.0, -1.0)]


def _bystanders_least(problems: Problems, xp: ModuleType) -> list[Family]:
    """The floor on the received power: pᴴ(Σ W_k + U + Ψ)p + qᴴ(Z + Θ)q ≥ `bystander_min_dbm`."""
    least, restriction = problems.numbers["bystander_min_dbm"], problems.restriction
    if not _is_set(least):
        return []
    wanted = xp.where(xp.isfinite(least), -dbm_to_watts(least), math.inf)
    counted = float(restriction.jamming or not restriction.cautious)
    return [Family("bystander_min", _bystanders(problems, xp), wanted, 1.0, 1.0, counted)]


def _as_one_antenna(problems: Problems, xp: ModuleType) -> Problems:
    """Even radiation delivers ‖channel‖²/N of its power whatever the distortion, like one antenna with that gain."""
    links, numbers, _ = problems
    antennas = links["L"].shape[1]
    links = links | {
        "L": xp.linalg.norm(links["L"], axis=1, keepdims=True) / math.sqrt(antennas),
        "q": xp.linalg.norm(links["q"], axis=2, keepdims=True) / math.sqrt(antennas),
    }
    cap = numbers["antenna_pmax_ps_dbm"] + 10 * math.log10(antennas)
    return Problems(links, numbers | {"antenna_pmax_ps_dbm": cap, "k1_ps": 0 * numbers["k1_ps"]})


def _conditions(
    problems: Problems, families: list[Family], ap: int, sends: Any, spaces: Any, xp: ModuleType
) -> Conditions:
    draws, numbers = problems.draws, problems.numbers
    amplifiers = xp.zeros((draws, 2, 2), dtype=xp.float64)
    for station, name in enumerate(("ap", "ps")):
        amplifiers[:, station, 0], amplifiers[:, station, 1] = numbers[f"k1_{name}"], numbers[f"k2_{name}"]
    fields = tabulate(families, draws, sends.shape[1] - 2, xp)
    return Conditions(**fields, ap=ap, amplifiers=amplifiers, sends=sends, spaces=spaces)


def _bystanders(problems: Problems, xp: ModuleType) -> Any:
    """Their channels p and q as listeners: (draw, bystander, 1, antenna)."""
    return xp.concatenate([problems.links["p"], problems.links["q"]], 2)[:, :, None]


def _gains(listeners: Any, ap: int, xp: ModuleType) -> Any:
    """‖C‖² from each station: (draw, listener, 1, station)."""
    power = listeners.real**2 + listeners.imag**2
    sums = [part.sum((2, 3), keepdims=True) for part in (power[..., :ap], power[..., ap:])]
    return xp.concatenate(sums, 3)


def _is_set(dbm: Any) -> bool:
    return bool(np.count_nonzero(np.isfinite(constant(dbm))))


def _watts(dbm: Any, xp: ModuleType) -> Any:
    """An absent limit is inf, with a slope of zero and not NaN."""
    present = xp.isfinite(dbm)
    return (
        dbm_to_watts(dbm) if present.all() else xp.where(present, dbm_to_watts(xp.where(present, dbm, 0.0)), math.inf)
    )
