"""Prints the tables of the model card in docs/initialiser.md, on fresh draws. Run it on one thread.

python training/model_card.py [FOLDER of rebuild.py] [DRAWS]
"""

import sys
import time
from pathlib import Path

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
    "A harvester table": PAPER.replace(**TABLE),
    "16 antennas, 6 users": PAPER.replace(ps_antennas=16, ap_antennas=16, users=6, rate_req=6),
}


def cell(energy, best):
    """The share of the feasible draws that is served, and the median and 99th percentile of their excess."""
    excess = 100 * (energy[np.isfinite(best)] / best[np.isfinite(best)] - 1)
    median, tail = (f"{value:.2g}" for value in np.quantile(excess[np.isfinite(excess)].clip(0), [0.5, 0.99]))
    return f"{100 * np.isfinite(excess).mean():.4g}, {float(median):g}, {float(tail):g}"


def timed(function, *arguments, **options):
    started = time.process_time()
    return function(*arguments, **options), time.process_time() - started


if __name__ == "__main__":
    fitted = [Path(folder, "fitted.safetensors") for folder in sys.argv[1:2]]
    count = int(sys.argv[2]) if len(sys.argv) > 2 else 1000
    network = wpcn.Initialiser().requires_grad_(False)
    wpcn.solve(PAPER.sample(9), PAPER, checkpoint="shipped")
    print(
        "| scenario | untrained |" + " fitted |" * len(fitted) + " shipped | `predict` | iterations | speed |"
    )
    for name, scenario in REGIMES.items():
        channels = scenario.sample(count // (4 if scenario.users > 4 else 1), seed=12345)
        best, slow = timed(wpcn.solve, channels, scenario)
        quick = timed(network.infer, channels, scenario)[1]
        results = [wpcn.solve(channels, scenario, "infer", checkpoint=each) for each in ("none", *fitted, "shipped")]
        cells = [cell(result.energy, best.energy) for result in (*results, wpcn.solve(channels, scenario, "predict"))]
        started = wpcn.solve(channels, scenario, checkpoint="shipped")
        cells += [f"{best.iterations.mean():.1f} → {started.iterations.mean():.1f}", f"{slow / quick:.1f}"]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
