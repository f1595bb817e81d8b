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


class _Proof(NamedTuple):
    """The branch and bound. Shares are of its tolerance."""

    most_intervals: int = 400
    most_solves: int = 150
    most_strikes: int = 3  # the times in one branch at which solving did not help
    most_attempts: int = 6  # the solves at one time
    most_cuts: int = 8  # on one interval
    most_certificates: int = 64
    first_width: float = 2.0  # times √tolerance, in the logarithm of a power: the intervals beside the best design
    widening: float = 4.0  # of each next interval
    touch: float = 0.35  # tangents touch this far from the end that is nearer to the best design
    point_share: float = 0.6  # an interval is split without a solve if the bound at its middle is within this share
    rounding_share: float = 0.01  # what a cut may lose to the accuracy of its eigenvalues


class _Charging(NamedTuple):
    """Phase I's table. An accuracy is the share of the received power that concavity leaves open."""

    most_nodes: int = 96
    widest_doubt: float = 1e-3  # anywhere in an interval that is in use. Its cubic is then about 100 times closer
    search_accuracy: float = 2e-5
    design_accuracy: float = 2e-7
    samples: int = 4  # for each interval between nodes, when looking over the whole curve


MARGINS, NEWTON, PROOF, CHARGING = _Margins(), _Newton(), _Proof(), _Charging()
