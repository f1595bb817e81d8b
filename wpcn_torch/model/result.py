"""What every method returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.result_files import read_result, write_result
from wpcn_torch.model.arrays import Complex, Index, Real, draw_index, same_width
from wpcn_torch.model.design import Design
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError, naming

STATUSES = ("optimal", "feasible", "infeasible", "failed", "violated")
METADATA = ("scenario", "method", "engine", "scheme", "seed", "channels_hash", "checkpoint_hash")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """Designs with their costs and diagnostics, draws first. A draw without a design has NaN in its place."""

    status: NDArray[np.str_]  # (draw,) one of STATUSES
    reason: NDArray[np.str_]  # (draw,)
    energy: Real  # (draw,) J; inf if infeasible, NaN if failed
    tau: Real  # (draw, 2) s
    w: Complex  # (draw, user, ap) √W
    V: Complex  # (draw, ps, ps) W
    U: Complex  # (draw, ap, ap) W
    Z: Complex  # (draw, ps, ps) W
    energy_charge: Real  # (draw,) J
    energy_ap: Real  # (draw,) J
    energy_jam: Real  # (draw,) J
    paper_power: Real  # (draw,) W: Phase I plus what the battery gives, over the slot
    rate: Real  # (draw, user) bit/s/Hz
    leakage: Real  # (draw, user) bit/s/Hz, at the worst eavesdropper
    secrecy_rate: Real  # (draw, user) bit/s/Hz
    gap: Real  # (draw,)
    solves: NDArray[np.int64]  # (draw,)
    iterations: NDArray[np.int64]  # (draw,)
    fallbacks: NDArray[np.int64]  # (draw,) solves that the native engine handed to CVXPY
    price_rate: Real  # (draw, user) J per bit/s/Hz
    price_leakage: Real  # (draw,) J saved per bit/s/Hz
    price_pmax_ps: Real  # (draw,) J saved per W
    price_pmax_ap: Real  # (draw,) J saved per W
    price_energy: Real = field(default_factory=lambda: np.empty(0))  # (draw,) μ: J per J that the AP spends
    history: Real  # (draw, n) J after each iteration of `ao`, padded with NaN; n = 0 for other methods
    lower_bound: Real = field(default_factory=lambda: np.empty(0))  # (draw,) J that no design beats; NaN if unproved

    scenario: Scenario
    method: str
    engine: str
    scheme: str
    seed: int | None = None
    channels_hash: str = ""
    checkpoint_hash: str = ""

    def __post_init__(self) -> None:
        for name in ("price_energy", "lower_bound"):  # NaN where the method, or an older file, has none
            if not len(self.__dict__.get(name, ())):
                self.__dict__[name] = np.full(len(self), np.nan)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, index: Index) -> "Result":
        """Select draws. The draw axis stays; the channels' hash, which described all of them, does not."""
        chosen = draw_index(index, len(self))
        return replace(self, channels_hash="", **{name: getattr(self, name)[chosen] for name in ARRAYS})

    def __repr__(self) -> str:
        counts = "".join(f", {name}={count}" for name in STATUSES if (count := np.count_nonzero(self.status == name)))
        return f"Result(draws={len(self)}, method={self.method!r}, scheme={self.scheme!r}{counts})"

    @property
    def design(self) -> Design:
        return Design(self.tau, self.w, self.V, self.U, self.Z)

    @classmethod
    def concatenate(cls, results: Sequence["Result"]) -> "Result":
        """Join results of one scenario, method and scheme. A seed or hash stays if they all share it."""
        if not results:
            raise InputError("There are no results to concatenate.")
        first = results[0]
        differing = [name for name in METADATA if any(getattr(r, name) != getattr(first, name) for r in results)]
        forgotten: dict[str, Any] = {"seed": None, "channels_hash": "", "checkpoint_hash": ""}
        if clashes := [name for name in differing if name not in forgotten]:
            raise InputError(f"These results cannot be concatenated: they differ in {' and '.join(clashes)}.")
        if len({(r.w.shape[1:], r.V.shape[1:]) for r in results}) > 1:
            raise InputError("These results cannot be concatenated: they differ in their users or antennas.")
        columns = {name: [getattr(result, name) for result in results] for name in ARRAYS}
        columns["history"] = same_width(columns["history"])
        joined: dict[str, Any] = {name: np.concatenate(parts) for name, parts in columns.items()}
        return replace(first, **{name: forgotten[name] for name in differing} | joined)

    @classmethod
    def load(cls, path: PathLike) -> "Result":
        """Read a `.npz` or `.mat` file that `save` wrote."""
        with naming(path):
            content = read_result(path, ARRAYS, METADATA)
            if unknown := set(content["status"].tolist()) - set(STATUSES):
                raise InputError(f"status holds {min(unknown)!r}, which is none of {', '.join(STATUSES)}")
            content["scenario"] = Scenario(**content["scenario"])
        return cls(**content)

    def save(self, path: PathLike) -> None:
        """Write a `.npz`, a `.mat` or a summary `.csv`, atomically."""
        metadata = {name: getattr(self, name) for name in METADATA} | {"scenario": self.scenario.model_dump_json()}
        write_result(path, {name: getattr(self, name) for name in ARRAYS}, metadata)


ARRAYS = tuple(each.name for each in fields(Result) if each.name not in METADATA)
