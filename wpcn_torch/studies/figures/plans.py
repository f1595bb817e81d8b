"""The sweeps behind Section V's figures. The paper's text does not give its axes' values, so these are ours."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from wpcn_torch.model.scenario import Scenario
from wpcn_torch.studies.solver import Curve, Solver
from wpcn_torch.studies.sweep.plan import Plan, make_points

OPTIMAL = Curve("fast", "optimal")
ALTERNATING = Curve("ao", "optimal")
PRINTED = Curve("ao-printed", "optimal")
PERFECT = Curve("fast", "perfect-hardware")
ISOTROPIC = Curve("fast", "isotropic")
IGNORING = Curve("fast", "ignore-impairments")
LINEAR = Curve("fast", "linear-harvester")

ANTENNAS = ("ps_antennas", "ap_antennas")


class Study(NamedTuple):
    """A sweep of one key along the horizontal axis and, usually, a second with a line for each value."""

    axis: tuple[str, ...]
    values: tuple[float, ...]
    series: str | None
    levels: tuple[float, ...]
    curves: tuple[Curve, ...]
    first_level_curves: tuple[Curve, ...] = ()  # solved at the first level only
    fixed: Mapping[str, float] = {}

    def plan(self, scenario: Scenario, solver: Solver, seed: int) -> Plan:
        scenario = scenario.replace(**self.fixed)
        vary: dict[Any, Any] = {self.axis: self.values} | ({self.series: self.levels} if self.series else {})
        points = make_points(scenario, vary, self.curves)  # the level changes fastest
        more, step = self.curves + self.first_level_curves, max(len(self.levels), 1)
        points = tuple(point if index % step else point._replace(curves=more) for index, point in enumerate(points))
        # The paper's baseline 1 has caps of 40 dBm, whatever those of the other schemes are.
        return Plan(scenario=scenario, points=points, solver=replace(solver, isotropic_cap_dbm=40.0), seed=seed)


_COMPARED = (OPTIMAL, ALTERNATING, ISOTROPIC)
STUDIES = {
    "convergence": Study(ANTENNAS, (4, 6, 8), None, (), (OPTIMAL, ALTERNATING, PRINTED)),
    "rate": Study(("rate_req",), (2, 4, 6, 7, 8, 9), "k3", (0, 2, 3), (*_COMPARED, IGNORING), (PERFECT, LINEAR)),
    "antennas": Study(ANTENNAS, (4, 6, 8, 10), "residual_energy_j", (0, 5e-5, 1e-4), (*_COMPARED, PERFECT)),
    "distortion": Study(("k1",), (1e2, 1e4, 1e6, 1e8), "k2", (7.687, 5, 4), _COMPARED, (PERFECT,)),
    "csi": Study(
        ("csi_error",), (0.01, 0.05, 0.1, 0.2), "eve_antennas", (1, 2, 3), (*_COMPARED, PERFECT), (), {"rate_req": 4}
    ),
}
