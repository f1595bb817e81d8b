"""What the studies share: a method with a scheme, and the options of `solve`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wpcn_torch.api.constraints import Constraints, numbered_from
from wpcn_torch.api.limit import limit, max_rate, max_secrecy_rate
from wpcn_torch.api.schemes import OwnScheme, Scheme, has_problem
from wpcn_torch.api.solve import solve
from wpcn_torch.files.atomic import PathLike
from wpcn_torch.model.arrays import Real, as_numbers
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.result import Result
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError

Row = dict[str, Any]  # one curve at one point
OWN_METHOD = "own"
Quantity = Callable[[Channels, Scenario, Scheme], ArrayLike]  # gives a number for each draw
RATES: dict[str, Any] = {"max_rate": max_rate, "max_secrecy_rate": max_secrecy_rate}


class Curve(NamedTuple):
    method: str
    scheme: str


@dataclass(frozen=True, kw_only=True)
class Solver:
    """Small, since it travels with each job."""

    engine: str = "native"
    checkpoint: PathLike | None = None
    grid_points: int = 20
    zoom: int = 0
    own_schemes: tuple[tuple[str, OwnScheme], ...] = ()
    computed: tuple[tuple[str, Quantity | None], ...] = ()  # beside the least energy; None for the limit of that name
    constraints: Constraints | None = None  # on the built-in schemes
    tolerance: float | None = None  # to which the schemes that can be are certified
    isotropic_cap_dbm: float | None = None  # both stations' caps in that scheme, in place of the scenario's

    def __post_init__(self) -> None:
        # A worker may run in another folder. A bare word, such as "shipped", is a name for `solve` to understand.
        if self.checkpoint is not None and not (isinstance(self.checkpoint, str) and self.checkpoint.isalpha()):
            self.__dict__["checkpoint"] = Path(self.checkpoint).expanduser().resolve()

    def scheme(self, curve: Curve) -> Scheme:
        return dict(self.own_schemes)[curve.scheme] if curve.method == OWN_METHOD else curve.scheme

    def solve(self, channels: Channels, scenario: Scenario, curve: Curve, start: int = 0) -> Result:
        """`start` is the number of the first draw."""
        if curve.method == OWN_METHOD:
            return solve(channels, scenario, scheme=self.scheme(curve))
        if curve.scheme == "isotropic" and self.isotropic_cap_dbm is not None:
            scenario = scenario.replace(pmax_ps_dbm=self.isotropic_cap_dbm, pmax_ap_dbm=self.isotropic_cap_dbm)
        options: dict[str, Any] = {"method": curve.method, "scheme": curve.scheme, "engine": self.engine}
        if self.constraints:
            options["constraints"] = numbered_from(start, self.constraints)
        if self.tolerance and has_problem(curve.scheme):
            options |= {"certify": True, "tolerance": self.tolerance}
        if curve.method == "grid":
            options |= {"grid_points": self.grid_points, "zoom": self.zoom}
        if curve.method in ("fast", "predict", "infer"):
            options["checkpoint"] = self.checkpoint
        return solve(channels, scenario, **options)

    def compute(self, channels: Channels, scenario: Scenario, curve: Curve, energy: float | None, start: int) -> Real:
        """(draw, quantity): the `computed` numbers. Limits are found within the budget `energy`."""
        values, scheme = np.empty((len(channels), len(self.computed))), self.scheme(curve)
        own = self.constraints and numbered_from(start, self.constraints)
        for column, (name, function) in enumerate(self.computed):
            found = (function or partial(_limit, name, energy=energy, constraints=own))(channels, scenario, scheme)
            if (answer := as_numbers(name, found)).shape != (len(channels),) or np.iscomplexobj(answer):
                raise InputError(f"{name} must give a real number for each draw, not an array of {answer.shape}.")
            values[:, column] = answer
        return values


def _limit(name: str, channels: Channels, scenario: Scenario, scheme: Any, **options: Any) -> Any:
    """One of RATES, or limit_KEY. Of a key that is a list, the largest entry that is not switched off."""
    if name in RATES:
        return RATES[name](channels, scenario, scheme=scheme, **options)
    found = limit(channels, scenario, key := name.removeprefix("limit_"), scheme=scheme, **options)
    own = getattr(scenario, key)
    return found[:, np.argmax(np.where(np.isfinite(own), own, -np.inf))] if found.ndim > 1 else found
