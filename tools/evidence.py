"""Paired comparisons between the curves and points of a figure's sweep."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from wpcn_torch.model.arrays import Real
from wpcn_torch.studies.figures.plans import Study
from wpcn_torch.studies.solver import Curve
from wpcn_torch.studies.sweep.folder import Folder
from wpcn_torch.studies.sweep.records import Chunk, Records
from wpcn_torch.studies.sweep.summary import has_design

RESOLUTION_DB = 1e-3  # about twice the solver's accuracy: nothing smaller counts as a change


class Ratio(NamedTuple):
    """A product of means over a product of means, with each draw's values kept. NaN marks a draw without a design."""

    above: tuple[Real, ...]
    below: tuple[Real, ...] = ()

    def over(self, other: "Ratio") -> "Ratio":
        return Ratio(self.above + other.below, self.below + other.above)

    def decibels(self) -> tuple[float, float]:
        """The ratio on the draws that all its terms have, and the half-width of its paired 95% interval."""
        values = np.array(self.above + self.below)
        values = values[:, ~np.isnan(values).any(axis=0)]
        count, signs = values.shape[1], np.repeat([1.0, -1.0], [len(self.above), len(self.below)])
        if count < 2 or not ((means := values.mean(axis=1)) > 0).all():
            return np.nan, np.nan
        influence = 10 / np.log(10) * (signs / means) @ values
        half = stdtrit(count - 1, 0.975) * influence.std(ddof=1) / np.sqrt(count)
        return float(10 * signs @ np.log10(means)), float(half)

    def sign(self) -> int:
        """+1 or −1 where the ratio is clearly above or below 1; otherwise 0."""
        level, half = self.decibels()
        return int(np.sign(level)) if abs(level) > max(half, RESOLUTION_DB) else 0


class Evidence:
    """A finished sweep, held in memory, addressed by curve, horizontal value and level."""

    def __init__(self, study: Study, folder: Folder, count: int) -> None:
        self.study = study
        self._draws: dict[tuple[Curve, float, float | None], list[Chunk]] = {}
        for index, point in enumerate(folder.plan.points):
            place = point.changes[study.axis[0]], point.changes.get(study.series or "")
            chunks = [chunk for _, chunk in folder.chunks(index, count)]
            for row, curve in enumerate(point.curves):
                self._draws[curve, *place] = [Chunk._make(array[row] for array in chunk) for chunk in chunks]

    def records(self, curve: Curve, value: float, level: float | None = None) -> Records:
        return np.concatenate([part.records for part in self._draws[curve, value, level]])

    def iterations(self, curve: Curve, value: float) -> Real:
        """How many iterations each draw with a design took."""
        counts = np.concatenate([np.isfinite(part.history).sum(axis=1) for part in self._draws[curve, value, None]])
        return counts[counts > 0].astype(np.float64)

    def mean(self, curve: Curve, value: float, level: float | None = None, name: str = "paper_power") -> Ratio:
        records = self.records(curve, value, level)
        return Ratio((np.where(has_design(records), records[name], np.nan),))

    def lines(self, curve: Curve, name: str = "paper_power", levels: int | None = None) -> list[list[Ratio]]:
        """A line along the horizontal axis for each of the first `levels`. A curve solved at one level serves all."""
        study = self.study
        only_first = curve in study.first_level_curves
        return [
            [self.mean(curve, value, study.levels[0] if only_first else level, name) for value in study.values]
            for level in study.levels[:levels]
        ]

    def gaps(self, curve: Curve, base: Curve, name: str = "paper_power") -> list[list[Ratio]]:
        return [
            [above.over(below) for above, below in zip(*pair, strict=True)]
            for pair in zip(self.lines(curve, name), self.lines(base, name), strict=True)
        ]


def across_levels(lines: Sequence[Sequence[Ratio]]) -> list[list[Ratio]]:
    return [list(column) for column in zip(*lines, strict=True)]


def trend(lines: Sequence[Sequence[Ratio]]) -> str:
    """Count the clear rises and falls between neighbours, and give each line's change from end to end."""
    signs = [later.over(earlier).sign() for line in lines for earlier, later in pairwise(line)]
    changes = ", ".join(f"{line[-1].over(line[0]).decibels()[0]:+.2f}" for line in lines)
    return f"of {len(signs)} steps, {signs.count(1)} rise and {signs.count(-1)} fall; end to end {changes} dB"


def extent(lines: Sequence[Sequence[Ratio]]) -> str:
    """Count the ratios that are clearly above and below 1, and give their range."""
    ratios = [ratio for line in lines for ratio in line]
    signs, levels = [ratio.sign() for ratio in ratios], [ratio.decibels()[0] for ratio in ratios]
    span = f"{np.fmin.reduce(levels):+.3f} to {np.fmax.reduce(levels):+.3f} dB"
    return f"of {len(signs)} points, {signs.count(1)} above and {signs.count(-1)} below; {span}"
