"""What the studies share: a method with a scheme, and the options of `solve`."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from wpcn_torch.api.constraints import Constraints, numbered_from
from wpcn_torch.api.schemes import OwnScheme, Scheme, has_problem
from wpcn_torch.api.solve import solve
from wpcn_torch.files.atomic import PathLike
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.result import Result
from wpcn_torch.model.scenario import Scenario

Row = dict[str, Any]  # one curve at one point
OWN_METHOD = "own"
Quantity = Callable[[Channels, Scenario, Scheme], ArrayLike]  # gives a number for each draw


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
    computed: tuple[tuple[str, Quantity], ...] = ()  # by name, beside the least energy
    constraints: Constraints | None = None  # on the built-in schemes
    tolerance: float | None = None  # to which the schemes that can be are certified
    isotropic_cap_dbm: float | None = None  # both stations' caps in that scheme, in place of the scenario's

    def __post_init__(self) -> None:
        # A worker may run in another folder. A bare word, such as "shipped", is a name for `solve` to understand.
        if isinstance(self.checkpoint, os.PathLike) or (
            isinstance(self.checkpoint, str) and not self.checkpoint.isalpha()
        ):
            self.__dict__["checkpoint"] = Path(self.checkpoint).expanduser().resolve()

    def solve(self, channels: Channels, scenario: Scenario, curve: Curve, start: int = 0) -> Result:
        """`start` is the number of the first draw."""
        if curve.method == OWN_METHOD:
            return solve(channels, scenario, scheme=dict(self.own_schemes)[curve.scheme])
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
