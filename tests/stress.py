"""Random sizes and scenarios together, each solved by several methods that must not contradict each other.

    python tests/stress.py --count 10000 --workers 2

Draw i depends only on i, so `--start i --count 1` repeats one. The exit status is 1 if a check fails.
"""

import argparse
from collections import Counter

import numpy as np

import wpcn_torch as wpcn
from wpcn_torch.runtime.workers import map_in_order

AGREEMENT = 1e-4
MOST_FAILED = 1e-3


def problem(index):
    rng = np.random.default_rng([2017, index])

    def sometimes(chance):
        return rng.random() < chance

    def spread(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    users = int(rng.choice([1, 2, 3, 4], p=[0.25, 0.45, 0.2, 0.1]))
    keys = {
        "users": users,
        "ps_antennas": int(rng.integers(1, 9)),
        "ap_antennas": int(rng.integers(1, 9)),
        "eve_antennas": int(rng.integers(1, 5)),
        "rate_req": spread(0.01, 1) if sometimes(0.05) else float(rng.uniform(1, 12.5)),
    }
    if keys["ap_antennas"] < users and sometimes(0.7):
        keys["rate_req"] = spread(0.2, 3)
    elif sometimes(0.15):
        keys["rate_req"] = [0.0 if sometimes(0.15) else float(rng.uniform(1, 10)) for _ in range(users)]
    if sometimes(0.25):
        keys |= [
            {"k1": 0.0},
            {"k1": spread(0.01, 1), "k2": float(rng.uniform(1.3, 2.5))},
            {"k1": spread(1e-5, 1e-2), "k2": 1.0},
        ][rng.choice(3, p=[0.3, 0.55, 0.15])]
    for chance, key, value in (
        (0.2, "k3", spread(0.5, 10)),
        (0.3, "eh_b", 0.014),
        (0.25, "csi_error", 0.0 if sometimes(0.3) else spread(1e-4, 0.1)),
        (0.2, "rate_tol", spread(1e-3, 1)),
        (0.25, "residual_energy_j", spread(2e-5, 1e-2)),
        (0.25, "pmax_ps_dbm", float(rng.uniform(16, 38))),
        (0.1, "pmax_ap_dbm", float(rng.uniform(-15, 20))),
        (0.15, "noise_dbm", float(rng.uniform(-110, -77))),
        (0.1, "slot_s", 0.01),
    ):
        if sometimes(chance):
            keys[key] = value
    scenario = wpcn.Scenario(**keys)
    drawn = scenario.sample(1, seed=index)
    links = {name: getattr(drawn, name).copy() for name in "LhfGE"}
    if sometimes(0.04):
        links["E"][:] = 0
    if sometimes(0.04):
        links["G"][0, :, 0] = links["h"][0, 0]
    if sometimes(0.01):
        links["h"][0, 0] = 0
    return wpcn.Channels(**links), scenario


def examine(index):
    """Return each method's status, the fall-backs, and the faults found."""
    channels, scenario = problem(index)
    results = {method: wpcn.solve(channels, scenario, method=method) for method in ("fast", "exact")}
    statuses = {method: str(result.status[0]) for method, result in results.items()}
    if "infeasible" in statuses.values():
        results["grid"] = wpcn.solve(channels, scenario, method="grid", grid_points=10)
        results["predict"] = wpcn.solve(channels, scenario, method="predict")
    designed = [method for method, result in results.items() if np.isfinite(result.energy[0])]
    faults = [f"{m} fails the audit" for m in designed if not wpcn.audit(channels, scenario, results[m]).holds[0]]
    if designed and "infeasible" in statuses.values():
        faults.append(f"{designed[0]} contradicts infeasible")
    fast, exact = results["fast"].energy[0], results["exact"].energy[0]
    if {"fast", "exact"} <= set(designed) and abs(fast - exact) > AGREEMENT * exact:
        faults.append(f"fast is {fast / exact - 1:+.1e} from exact")
    return statuses, int(sum(result.fallbacks[0] for result in results.values())), faults


def run(indices, workers=1):
    """Return the counts of (method, status), and a line for each fault."""
    counts, faults = Counter(), []
    for index, (statuses, fallbacks, found) in zip(indices, map_in_order(examine, indices, workers), strict=True):
        counts.update(statuses.items())
        counts["any", "fell back"] += fallbacks > 0
        faults += [f"draw {index}: {fault}" for fault in found]
        for method, status in statuses.items():
            if status not in ("optimal", "infeasible"):
                print(f"draw {index}: {method} is {status}", flush=True)
    return counts, faults


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("--start", 0), ("--count", 10_000), ("--workers", 1)):
        parser.add_argument(name, type=int, default=default)
    options = parser.parse_args()
    counts, faults = run(range(options.start, options.start + options.count), options.workers)
    print(*faults, *(f"{method} {status}: {count}" for (method, status), count in sorted(counts.items())), sep="\n")
    too_many = max(counts["fast", "failed"], counts["exact", "failed"]) > MOST_FAILED * options.count
    raise SystemExit(bool(faults) or too_many)
