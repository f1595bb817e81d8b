"""A caller's start for the search: times, a `Design` or a `Result`."""

import numpy as np
from numpy.typing import ArrayLike

from wpcn_torch.methods.batch import Start
from wpcn_torch.model.arrays import with_draw_axis
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.design import Design, as_design
from wpcn_torch.model.result import Result
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError

StartLike = ArrayLike | Design | Result


def read_start(start: StartLike | None, channels: Channels, scenario: Scenario, method: str) -> Start:
    """Only its shape can be wrong. The search ignores a draw's start if it has NaN, or lies where no design can."""
    draws = len(channels)
    if start is None:
        return Start.none(draws)
    if method not in ("fast", "predict"):
        raise InputError(f"The method {method} takes no start. Leave out either start or the method.")
    if (design := as_design(start)) is not None:
        design = design.completed(channels, scenario)
        sizes = (channels.users, channels.ap_antennas, channels.ps_antennas)
        if (given := (*design.w.shape[1:], design.Z.shape[1])) != sizes:
            raise InputError(f"start is for {given} users, AP antennas and PS antennas, but the channels have {sizes}.")
        found = Start.of(design.tau, scenario.slot_s, design, getattr(start, "price_energy", None))
    else:
        times = with_draw_axis("start", start, ("phase",))
        if times.shape[1] != 2 or np.iscomplexobj(times):
            raise InputError(f"start must be two real times a draw, a Design or a Result, but has shape {times.shape}.")
        found = Start.of(times.astype(np.float64), scenario.slot_s)
    if len(found.time) not in (1, draws):
        raise InputError(f"start has {len(found.time)} draws, but needs one, or the channels' {draws}.")
    return found if len(found.time) == draws else found.select(np.zeros(draws, int))
