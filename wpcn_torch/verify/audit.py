"""Checks a design against the original problem. It shares no code with an engine, and needs no solver."""

from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from wpcn_torch.model.arrays import Real
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.design import AXES, Design, as_design
from wpcn_torch.model.result import Result
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError
from wpcn_torch.verify.inputs import Lists, Numbers, numbers_of, room_for
from wpcn_torch.verify.measure import CONSTRAINTS, COSTS, LEAKAGE_FLOOR, OPTIONAL, measure

TOLERANCE = 1e-6

_FAULTS = {
    "harvest": "the AP lacks {} of the energy that it spends",
    **dict.fromkeys(("pmax_charge", "pmax_jam", "pmax_ap"), "{} over the power cap"),
    **dict.fromkeys(("antenna_pmax_ps", "antenna_pmax_ap"), "an antenna is {} over its cap"),
    "group_pmax_ap": "a group of antennas is {} over its cap",
    "bystander_max": "a bystander receives {} more than its interference limit",
    "bystander_min": "a bystander receives {} less than its floor",
    **{f"psd_{name}": name + " is {} from Hermitian positive semidefinite" for name in "VUZ"},
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Report:
    """What a design does on the true hardware, against the worst eavesdropper. NaN where it cannot be measured."""

    holds: NDArray[np.bool_]  # (draw,) no slack is below −1e-6
    has_design: NDArray[np.bool_]  # (draw,) false where tau is NaN, as for an infeasible draw
    slack: dict[str, Real]  # constraint → (draw,), relative; negative means broken
    reason: NDArray[np.str_]  # (draw,) empty where the design holds
    rate: Real  # (draw, user) bit/s/Hz
    leakage: Real  # (draw, user) bit/s/Hz
    secrecy_rate: Real  # (draw, user) bit/s/Hz
    energy: Real  # (draw,) J
    energy_charge: Real  # (draw,) J
    energy_ap: Real  # (draw,) J
    energy_jam: Real  # (draw,) J
    paper_power: Real  # (draw,) W

    def __len__(self) -> int:
        return len(self.holds)

    def __repr__(self) -> str:
        broken = np.count_nonzero(self.has_design & ~self.holds)
        return f"Report(draws={len(self)}, holds={np.count_nonzero(self.holds)}, violated={broken})"


def audit(channels: Channels, scenario: Scenario, design: Design | Result) -> Report:
    """Check every constraint, with the true distortion and the worst channels in the ball, to 1e-6 relative.

    `design` is a `Design` or a `Result`, of which only tau, w, V, U and Z are read.
    """
    design = _matching(channels, scenario, design)
    numbers, lists = numbers_of(scenario, channels)
    (draws, ps, ap), users = channels.L.shape, channels.users
    rate, leakage, costs, slack = (
        np.full((draws, width), np.nan) for width in (users, users, len(COSTS), len(CONSTRAINTS + OPTIONAL))
    )
    links = channels.L, channels.h, channels.f, channels.p, channels.q
    heard = channels.stacked("G"), channels.stacked("E")
    signals, room = (design.w, design.V, design.U, design.Z), room_for(ap, ps, channels.eve_antennas, users)
    measure(links, heard, design.tau, signals, numbers, lists, room, (rate, leakage, costs, slack))
    present = [True] * len(CONSTRAINTS) + _optional_limits(numbers, lists)
    names, slack = list(compress(CONSTRAINTS + OPTIONAL, present)), slack[:, present]
    holds = slack.min(axis=1) >= -TOLERANCE
    has_design = ~(np.isnan(design.tau[:, 0]) & np.isnan(design.tau[:, 1]))
    reasons = [""] * draws
    for draw in np.flatnonzero(~holds):
        if not has_design[draw]:
            reasons[draw] = "no design"
        elif np.isnan(slack[draw]).all():
            reasons[draw] = _unmeasurable(design[draw])
        else:
            reasons[draw] = _broken(
                dict(zip(names, slack[draw], strict=True)), rate[draw], leakage[draw], numbers, lists
            )
    if scenario.eavesdroppers and not channels.eavesdroppers:  # one is expected, but its channel is unknown
        leakage[:] = np.nan
    with np.errstate(invalid="ignore"):  # a design that overflows has inf − inf
        secrecy_rate, energy = np.maximum(rate - leakage, 0.0), costs[:, 0] + costs[:, 1] + costs[:, 2]
    return Report(
        holds=holds,
        has_design=has_design,
        slack=dict(zip(names, slack.T.copy(), strict=True)),
        reason=np.array(reasons, np.str_),
        rate=rate,
        leakage=leakage,
        secrecy_rate=secrecy_rate,
        energy=energy,
        **dict(zip(COSTS, costs.T.copy(), strict=True)),
    )


def _matching(channels: Channels, scenario: Scenario, design: object) -> Design:
    """The kernels trust their shapes, so they are checked here."""
    design = design if (found := as_design(design)) is None else found
    if not (isinstance(channels, Channels) and isinstance(scenario, Scenario) and isinstance(design, Design)):
        given = ", ".join(type(argument).__name__ for argument in (channels, scenario, design))
        raise InputError(f"audit takes (Channels, Scenario, Design or Result), but got ({given}).")
    design = design.completed(channels, scenario)
    draws, ps, ap = channels.L.shape
    sizes = {"phase": 2, "user": channels.users, "ps": ps, "ap": ap}
    for name in ("w", "V", "U", "Z", "tau"):
        shape, needed = getattr(design, name).shape, (draws, *[sizes[axis] for axis in AXES[name]])
        if shape != needed:
            raise InputError(
                f"The design does not fit the channels: {name} has shape {shape}, "
                f"but they need (draw, {', '.join(AXES[name])}) = {needed}."
            )
    return design


def _optional_limits(numbers: Numbers, lists: Lists) -> list[bool]:
    """Whether the scenario has each limit of `OPTIONAL`."""
    caps = numbers.ps.antenna_pmax_w, numbers.ap.antenna_pmax_w, min(lists.bystander_max_w, default=np.inf)
    return [cap < np.inf for cap in caps] + [any(lists.bystander_min_w), any(lists.group_pmax_ap_w < np.inf)]


def _unmeasurable(design: Design) -> str:
    names = [name for name in AXES if not np.isfinite(getattr(design, name)).all()]
    return f"NaN or inf in {', '.join(names)}" if names else "the design's powers overflow"


def _broken(slack: dict[str, float], rate: Real, leakage: Real, numbers: Numbers, lists: Lists) -> str:
    """Name each broken constraint of one draw, and say by how much."""
    reasons, wanted, tolerated = [], lists.rate_req, lists.rate_tol
    for name, value in slack.items():
        if value >= -TOLERANCE:
            continue
        amount = f"{-100 * value:.3g}%"
        if name == "rate":
            user = int(np.argmin(np.divide(rate, wanted, out=np.full(len(rate), np.inf), where=wanted > 0)))
            detail = f"user {user} gets {rate[user]:.7g} of {wanted[user]:.7g} bit/s/Hz"
        elif name == "leakage":
            user = int(np.argmax((leakage - tolerated) / np.maximum(tolerated, LEAKAGE_FLOOR)))
            detail = f"user {user} leaks {leakage[user]:.7g} bit/s/Hz, above {tolerated[user]:.7g}"
        elif name == "time" and numbers.mains:
            detail = f"mains power allows no Phase I, and a Phase II within the slot; the times miss by {amount} of it"
        elif name == "time":
            detail = f"the phases overrun the slot, or one is negative, by {amount} of it"
        else:
            detail = _FAULTS[name].format(amount)
        reasons.append(f"{name}: {detail}")
    return "; ".join(reasons)
