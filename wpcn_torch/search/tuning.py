"""The search's tuning. None of it can make a claim false: it decides only how quickly and how finely answers come."""

from typing import NamedTuple


class _Margins(NamedTuple):
    """Shares of each limit that a design keeps clear of, so that it does not lean on the audit's tolerance."""

    given_times: float = 3e-7
    free_times: float = 3e-6  # more, so that the problem at the times found still has an interior
    lenient: float = -6e-7  # where given times leave no room, a design may use some of the audit's tolerance instead
    landing: float = 1e-6  # a plan stays this much further inside a limit on the AP's energy
    dear: float = 2e-5  # of the energy: margins that cost more are dropped


class _Newton(NamedTuple):
    """The local search. A move is the change of a power's logarithm, and a shift that of the price's."""

    most_steps: int = 24
    gain: float = 3e-6  # the share of the energy that the last plan may still promise
    gain_once: float = 5e-5  # the same for `predict`, whose time is no better
    longest_move: float = 1.5
    longest_shift: float = 3.0
    middle_move: float = 0.3  # after a shorter move the next solve goes to `middle_gap`, and otherwise to `rough_gap`
    last_move: float = 0.06  # after a shorter move the next solve is tight
    final_move: float = 0.02  # the multipliers can be carried this far, to first order
    final_shift: float = 0.01
    smooth_move: float = 3e-6  # where a design must be smooth in the data
    rough_gap: float = 3e-2
    middle_gap: float = 3e-3
    flattest: float = 20.0  # the largest −∂log P_AP/∂log price of a surrogate
    underbid: float = 0.9  # of the planned price, so that a cap on the AP's energy binds
    to_edge: float = 0.03  # a step towards an edge of the feasible times leaves at most this share of the way
    beside_edge: float = 1e-4  # of the time: a design this near an edge is on it


class _Start(NamedTuple):
    """The analytic approximation, which chooses the first solve."""

    most_looks: int = 7
    near: float = 0.15  # a move up to this needs no second look
    price_weight: float = 0.4  # a price shapes the jamming even where the AP's power hardly answers to it
    flexible: float = 0.02  # a β from which the AP's energy can follow a cap
    dearest: float = 10.0  # times the best price of charging
    good_gap: float = 0.02  # after a start with this gap the first solve is tight
    fair_gap: float = 0.5  # and after this one, of middling accuracy
    given_gap: float = 0.1  # at most, of a start whose multipliers the caller gave too


class _Proof(NamedTuple):
    """The branch and bound. Shares are of its tolerance."""

    most_intervals: int = 400
    most_solves: int = 150
    most_strikes: int = 3  # the times in one branch at which solving did not help
    most_attempts: int = 6  # the solves at one time. Given times, which cannot be split, get them for each strike
    most_cuts: int = 8  # the certificates tried on one interval. A single time likewise gets more
    most_certificates: int = 64
    first_width: float = 2.0  # times √tolerance, in the logarithm of a power: the intervals beside the best design
    widening: float = 4.0  # of each next interval
    rings: int = 10  # such intervals on either side, at most
    price_step: float = 3.0  # a factor, while the solves at one time do not yet bracket the price
    touch: float = 0.35  # tangents touch this far from the end that is nearer to the best design
    point_share: float = 0.6  # an interval is split without a solve if the bound at its middle is within this share
    rounding_share: float = 0.01  # what a cut may lose to the accuracy of its eigenvalues
    raised: float = 30.0  # times that accuracy: a cut's rate this far above its level is worth repairing
    most_passes: int = 5  # of the power control that fits a certificate to another time
    settled: float = 0.02  # a pass that changes the multipliers by less is the last
    most_growth: float = 4.0  # of a multiplier in one pass. It keeps the cuts continuous where power control diverges
    jamming_in_use: float = 1.05  # if its conditions' multipliers could grow by less than this


class _Charging(NamedTuple):
    """Phase I's table. An accuracy is the share of the received power that concavity leaves open."""

    most_nodes: int = 96
    widest_doubt: float = 1e-3  # anywhere in an interval that is in use. Its cubic is then about 100 times closer
    search_accuracy: float = 2e-5
    design_accuracy: float = 2e-7
    samples: int = 4  # for each interval between nodes, when looking over the whole curve
    coarse_nodes: int = 14  # of its lower bound, from the highest received power downwards
    coarse_ratio: float = 0.6  # between two of them
    cluster: int = 7  # further nodes on each side of a place that matters, each twice as far out as the last
    most_bound_nodes: int = 600


MARGINS, NEWTON, START, PROOF, CHARGING = _Margins(), _Newton(), _Start(), _Proof(), _Charging()
