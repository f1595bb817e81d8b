"""Random problems from all that the keys allow, whose answers must not contradict each other.

    python tests/stress.py --count 20000 --workers 2
    python tests/stress.py --count 10000 --kind wider

Draw i depends only on i, so `--start i --count 1` repeats one, and `stress_problems.problem(i)` returns it.
The kind `wider` draws `stress_wider.problem(i)` instead, and `mix` the benchmark's plausible problems.
The exit status is 1 if there is a fault.
"""

import argparse
from collections import Counter
from functools import cache

import stress_laws
import stress_problems
import stress_wider
from joblib import Parallel, delayed
from presets import from_paper

import wpcn_torch as wpcn
from wpcn_torch.studies.bench.problems import mixed_problem


def _mixed(index):
    """A design for perfect hardware is audited on it."""
    channels, scenario, scheme = mixed_problem(index, draws=1)
    if scheme == "perfect-hardware":
        scenario, scheme = scenario.replace(k1=0, k3=0), "optimal"
    return stress_problems.Problem(channels, scenario, scheme)


KINDS = {"plain": stress_problems.problem, "wider": stress_wider.problem, "mix": _mixed}


@cache
def _compile():
    """Keep the compiler's time out of the first draws'."""
    wpcn.solve(from_paper().sample(9), from_paper())
    for scenario in (from_paper(), from_paper(k1=1e-3, k2=1, rate_req=2)):
        stress_laws.examine(stress_problems.Problem(scenario.sample(1), scenario))


def examine(index, kind="plain"):
    _compile()
    return stress_laws.examine(KINDS[kind](index), index)


def run(indices, workers=1, **options):
    """Print each fault as it is found. Return the counts of what happened, and the faults."""
    counts, faults, slowest = Counter(), [], (0.0, None)
    findings = Parallel(n_jobs=workers, return_as="generator")(delayed(examine)(i, **options) for i in indices)
    for index, found in zip(indices, findings, strict=True):
        counts.update(f"{method} {status}" for method, status in found.statuses.items())
        counts.update({"fell back": int(found.fell_back), "with a fault": int(bool(found.faults))})
        counts.update({"optimal, but over 1e-4 above a design": int(found.is_rough)})
        if found.statuses["fast"] not in ("optimal", "infeasible"):
            print(f"draw {index} is {found.statuses['fast']}", flush=True)
        slowest = max(slowest, (found.seconds, index), key=lambda pair: pair[0])
        for fault in found.faults:
            faults.append(f"draw {index}: {fault}")
            print(faults[-1], flush=True)
    print(*(f"{name}: {count}" for name, count in sorted(counts.items())), sep="\n")
    print(f"slowest solve: {slowest[0]:.2f} s, in draw {slowest[1]}")
    return counts, faults


if __name__ == "__main__":
    import stress  # a worker cannot find the functions of __main__

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name, default in (("--start", 0), ("--count", 20_000), ("--workers", 1)):
        parser.add_argument(name, type=int, default=default)
    parser.add_argument("--kind", choices=KINDS, default="plain")
    given = parser.parse_args()
    indices = range(given.start, given.start + given.count)
    _, faults = stress.run(indices, given.workers, kind=given.kind)
    raise SystemExit(bool(faults))
