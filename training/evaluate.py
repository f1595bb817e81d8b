"""The model card's tables, as Markdown: what the network is worth to `fast` and `predict` on fresh feasible draws."""

import argparse

import numpy as np
from draws import REGIMES, feasible, of_scenario, size_mix, small_mix

import wpcn_torch as wpcn
from wpcn_torch.initialiser import load_initialiser
from wpcn_torch.learn.scoring import contest, score_labelled


def percent(share: float) -> str:
    return "∞" if share == np.inf else "< 0.001%" if share < 1e-5 else f"{float(f'{100 * share:.2g}'):g}%"


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", help="further regimes, as TOML files")
    parser.add_argument("--checkpoint", default="shipped")
    parser.add_argument("--count", type=int, default=1000, help="of small sizes; the other sets get fewer")
    given = parser.parse_args()
    rivals = {name: load_initialiser(name) for name in ("none", given.checkpoint)}

    print_row("`fast`", "iterations without", "with", "ms without", "with", "ratio")
    print_row(*["---"] * 6)
    for name, scenario in (REGIMES | {path: wpcn.Scenario.load(path) for path in given.scenarios}).items():
        none, own = contest(rivals, feasible(of_scenario(scenario, 103), given.count // 10)).values()
        times = f"{1e3 * none.seconds:.2f}", f"{1e3 * own.seconds:.2f}", f"{none.seconds / own.seconds:.2f}"
        print_row(name, f"{none.iterations:.1f}", f"{own.iterations:.1f}", *times)

    print()
    print_row("`predict`", "network", "draws", "median excess", "99th percentile", "without a design")
    print_row(*["---"] * 6)
    mixes = {
        "the training range": feasible(size_mix(101), given.count * 3 // 5),
        "small sizes": feasible(small_mix(113), given.count),
    }
    for name, known in mixes.items():
        for rival, initialiser in rivals.items():
            draws, median, worst, without = score_labelled(initialiser, known)
            print_row(name, rival, draws, percent(median), percent(worst), without)


if __name__ == "__main__":
    main()
