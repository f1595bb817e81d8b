"""The methods, and the options of one solve."""

from typing import NamedTuple

from wpcn_torch.engines.protocol import MakeEngine

PROVING = ("fast", "exact")  # the methods that claim an optimum
ALTERNATING = ("ao", "ao-printed")
METHODS = ("fast", "predict", "infer", "exact", "grid", *ALTERNATING)
ENGINES = ("native", "cvxpy")
TOLERANCE = 1e-3
ANY_DESIGN = 1e9  # a tolerance at which the branch and bound stops with its first design


class Settings(NamedTuple):
    method: str = "fast"
    engine: MakeEngine | None = None  # one that lives in Python, in place of the native engine
    tolerance: float = TOLERANCE  # within which the proof must bring the lower bound
    grid_points: int = 20
    zoom: int = 0
    states: bool = False  # return what a derivative needs
    smooth: bool = False  # settle the time, the price and the design until they are smooth in the data
    workers: int = 1  # threads that share the draws of the native engine


def engine_named(name: str) -> MakeEngine | None:
    if name == "native":
        return None
    from wpcn_torch.engines.conic.engine import CvxpyEngine  # only now, since CVXPY is slow to load

    return CvxpyEngine
