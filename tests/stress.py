"""Random problems from all that the keys allow, whose answers must not contradict each other.

    python tests/stress.py --count 20000 --workers 2
    python tests/stress.py --count 10000 --wider --certify

Draw i depends only on i, so `--start i --count 1` repeats one, and `stress_problems.problem(i)` returns it.
`--wider` draws `stress_wider.problem(i)` instead, and `--certify` checks each lower bound against every design found.
The exit status is 1 if there is a fault.
"""

import argparse
import math
from collections import Counter
from functools import cache

import stress_laws
import stress_problems
import stress_wider
from joblib import Parallel, delayed
from presets import from_paper

PATIENCE_S = 2.0  # for one solve with at most SMALL antennas and users
SMALL = 6


@cache
def _compile():
    """Keep the compiler's time out of the first draws'."""
    for scenario in (from_paper(), from_paper(k1=1e-3, k2=1, rate_req=2)):
        stress_laws.examine(stress_problems.Problem(scenario.sample(1), scenario))


def examine(index, patience=math.inf, wider=False, certify=False):
    _compile()
    problem = (stress_wider if wider else stress_problems).problem(index)
    found = stress_laws.examine(problem, index, certify)
    if found.seconds > patience and max(getattr(problem.scenario, key) for key in stress_problems.LARGEST) <= SMALL:
        found.faults.append(f"a solve takes {found.seconds:.1f} s")
    return found


def run(indices, workers=1, **options):
    """Print each fault as it is found. Return the counts of what happened, and the faults."""
    counts, faults, slowest = Counter(), [], (0.0, None)
    findings = Parallel(n_jobs=workers, return_as="generator")(delayed(examine)(i, **options) for i in indices)
    for index, found in zip(indices, findings, strict=True):
        counts.update(f"{method} {status}" for method, status in found.statuses.items())
        counts.update({"fell back": int(found.fell_back), "with a fault": int(bool(found.faults))})
        counts.update([f"certify {found.proof}"] if found.proof else [])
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
    for name in ("--wider", "--certify"):
        parser.add_argument(name, action="store_true")
    given = parser.parse_args()
    indices = range(given.start, given.start + given.count)
    _, faults = stress.run(indices, given.workers, patience=PATIENCE_S, wider=given.wider, certify=given.certify)
    raise SystemExit(bool(faults))
