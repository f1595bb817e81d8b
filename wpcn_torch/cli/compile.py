"""`wpcn compile`."""

import warnings
from typing import Any

import typer

from wpcn_torch.runtime.errors import InputError, InputWarning

# Code depends on types and not on sizes, so one small draw of each regime reaches what larger ones do.
_REGIMES: list[dict[str, Any]] = [
    {},
    {"rate_req": 40},
    {"k1": 1e-3, "k2": 1, "rate_req": 6, "ps_antennas": 16, "ap_antennas": 16},  # its Newton system is iterated
    {"antenna_pmax_ps_dbm": 20, "bystanders": 2, "bystander_max_dbm": -60},
]


def compile_kernels() -> None:
    """Compile the solver now, so that later runs start at once.

    The code goes to NUMBA_CACHE_DIR if that is set, and otherwise to ~/.cache/wpcn_torch.
    """
    from wpcn_torch.runtime import cache, units

    with warnings.catch_warnings(action="ignore", category=InputWarning):  # the input is not the user's
        _exercise()
    homes = units.homes()
    if None in homes:
        tried = " or ".join(map(str, cache.folders()))
        raise InputError(f"The compiled code could not be saved in {tried}. Set NUMBA_CACHE_DIR to a folder with room.")
    typer.echo(f"The compiled solver is in {' and '.join(sorted(map(str, homes)))}.")


def _exercise() -> None:
    import torch

    import wpcn_torch as wpcn

    small = wpcn.Scenario(ps_antennas=2, ap_antennas=2, rate_req=2)
    wpcn.solve(small.sample(9), small)  # more draws than are solved without compiling
    wpcn.max_secrecy_rate(small.sample(1), small, 1.0)
    wpcn.solve(small.sample(1), small, "exact", grid_points=2, constraints=lambda x, _: [x.U == 0, x.Z == 0])
    for keys in _REGIMES:
        scenario = wpcn.Scenario(**keys)
        channels = scenario.sample(1, seed=0)
        wpcn.solve(channels, scenario, "grid", grid_points=2)
        wpcn.max_rate(channels, scenario)
        times = 0.2 * scenario.slot_s, 0.8 * scenario.slot_s
        links = {name: torch.tensor(link, requires_grad=True) for name, link in channels.links.items()}
        for tau in (None, torch.tensor(times, dtype=torch.float64)):
            out = wpcn.FixedTimeLayer(scenario)(tau, **links)
            (out.energy[out.feasible].sum() + out.shortfall.sum() + out.w.real.sum()).backward()
