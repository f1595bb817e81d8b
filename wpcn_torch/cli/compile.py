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
    {"eavesdroppers": 2, "eve_noise_dbm": -110, "user_csi_error": 1e-4, "jamming_residual": 0.01, "rate_req": 6},
    {"antenna_pmax_ps_dbm": 20, "bystanders": 2, "bystander_max_dbm": -60},
    {"bystanders": 2, "bystander_min_dbm": -70},
    {"eh_input_w": [1e-4, 1e-3, 1e-2, 4e-2], "eh_output_w": [0, 3e-4, 6e-3, 2e-2]},
]
_SCHEMES = ("perfect-hardware", "isotropic", "ignore-impairments", "linear-harvester", "zero-forcing", "no-jamming")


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

    paper = wpcn.Scenario()
    wpcn.solve(paper.sample(1, seed=0), paper, engine="cvxpy")
    for scheme in _SCHEMES:
        wpcn.solve(paper.sample(1, seed=0), paper, scheme=scheme)
    for scenario in (paper, wpcn.Scenario(preset="downlink")):
        wpcn.solve(scenario.sample(1, seed=0), scenario, certify=True)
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
        links = {name: torch.tensor(link, requires_grad=True) for name, link in channels.links.items()}
        for tau in (None, torch.tensor(times, dtype=torch.float64)):
            out = wpcn.FixedTimeLayer(scenario)(tau, **links)
            (out.energy[out.feasible].sum() + out.shortfall.sum() + out.w.real.sum()).backward()
