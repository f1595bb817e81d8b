"""Prints the tables of the model card in docs/initialiser.md, on fresh draws. Run it on one thread.

python training/model_card.py excess FITTED   # with the fitted.safetensors of rebuild.py
python training/model_card.py speed
"""

import sys
import time

import numpy as np
from regimes import DOWNLINK, EVM, INDOOR, PAPER, PHYSICAL, QUIET

import wpcn_torch as wpcn

TABLE = {"eh_input_w": [0, 5e-4, 2e-3, 7e-3, 0.02], "eh_output_w": [0, 0, 8e-4, 4e-3, 7.5e-3]}
REGIMES = {
    "`paper`": PAPER,
    "`physical`": PHYSICAL,
    "3% EVM": EVM,
    "Indoor": INDOOR,
    "A battery of 5e-5 J": PAPER.replace(residual_energy_j=5e-5),
    "A battery of 1e-4 J": PAPER.replace(residual_energy_j=1e-4),
    "`downlink`": DOWNLINK,
    "`downlink`, σ_E² = −100 dBm": DOWNLINK.replace(eve_noise_dbm=-100),
    "`downlink`, σ_E² = −90 dBm": DOWNLINK.replace(eve_noise_dbm=-90),
    "Hidden by the eavesdropper's noise": QUIET,
    "`physical`, charging at the cap": PHYSICAL.replace(k1=0),
    "A harvester table": PAPER.replace(**TABLE),
    "16 antennas, 6 users": PAPER.replace(ps_antennas=16, ap_antennas=16, users=6, rate_req=6),
}
TIMED = ("`paper`", "3% EVM", "Indoor", "A battery of 1e-4 J", "`downlink`")
DRAWS, SEED = 1000, 12345


def cell(energy, best):
    """The share of the feasible draws that is served, and the median and 99th percentile of their excess."""
    excess = 100 * (energy[np.isfinite(best)] / best[np.isfinite(best)] - 1)
    median, tail = (f"{value:.2g}" for value in np.quantile(excess[np.isfinite(excess)].clip(0), [0.5, 0.99]))
    return f"{100 * np.isfinite(excess).mean():.4g}%, {float(median):g}%, {float(tail):g}%"


def excess(fitted):
    for name, scenario in REGIMES.items():
        channels = scenario.sample(DRAWS // (4 if scenario.users > 4 else 1), SEED)
        best = wpcn.solve(channels, scenario).energy
        results = [wpcn.solve(channels, scenario, "infer", checkpoint=each) for each in ("none", fitted, "shipped")]
        yield name, *(cell(result.energy, best) for result in (*results, wpcn.solve(channels, scenario, "predict")))


def timed(function, *arguments):
    started = time.process_time()
    return function(*arguments), time.process_time() - started


def speed():
    network = wpcn.Initialiser().requires_grad_(False)
    wpcn.solve(PAPER.sample(100), PAPER, checkpoint="shipped")
    for name in TIMED:
        channels, scenario = REGIMES[name].sample(DRAWS, SEED), REGIMES[name]
        (best, slow), (_, quick) = timed(wpcn.solve, channels, scenario), timed(network.infer, channels, scenario)
        started = wpcn.solve(channels, scenario, checkpoint="shipped")
        yield name, *(f"{value:.1f}" for value in (slow / quick, best.iterations.mean(), started.iterations.mean()))


if __name__ == "__main__":
    for row in {"excess": excess, "speed": speed}[sys.argv[1]](*sys.argv[2:]):
        print(f"| {' | '.join(row)} |", flush=True)
