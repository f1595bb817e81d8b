"""`wpcn compile`."""

import warnings
from typing import Any

import typer

from wpcn_torch.runtime.errors import InputError, InputWarning

# Code depends on types and not on sizes, so one small draw of each regime reaches what larger ones do.
_REGIMES: list[dict[str, Any]] = [
    {},
    {"rate_req": 0.5},
    {"rate_req": 40},
    {"csi_error": 0},
    {"residual_energy_j": 1e-4},
    {"k1": 1e-3, "k2": 1, "rate_req": 6},
    {"ps_antennas": 2, "ap_antennas": 3, "eve_antennas": 3, "users": 1, "rate_req": 7},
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
    from wpcn_torch.model.channels import AXES

    paper = wpcn.Scenario()
    wpcn.solve(paper.sample(1, seed=0), paper, engine="cvxpy")
    for scheme in ("perfect-hardware", "isotropic", "ignore-impairments", "linear-harvester"):
        wpcn.solve(paper.sample(1, seed=0), paper, scheme=scheme)
    large = wpcn.Scenario(k1=1e-3, k2=1, rate_req=6, ps_antennas=16, ap_antennas=16)  # its Newton system is iterated
    wpcn.solve(large.sample(1, seed=0), large)
    for keys in _REGIMES:
        scenario = wpcn.Scenario(**keys)
        channels = scenario.sample(1, seed=0)
        for method in ("fast", "predict", "exact", "grid", "ao", "ao-printed"):
            wpcn.solve(channels, scenario, method, grid_points=4)
        wpcn.max_rate(channels, scenario)
        times = 0.2 * scenario.slot_s, 0.8 * scenario.slot_s
        wpcn.solve(channels, scenario, tau=times)
        links = {name: torch.tensor(getattr(channels, name), requires_grad=True) for name in AXES}
        for tau in (None, torch.tensor(times, dtype=torch.float64)):
            out = wpcn.FixedTimeLayer(scenario)(tau, **links)
            (out.energy[out.feasible].sum() + out.shortfall.sum() + out.w.real.sum()).backward()
