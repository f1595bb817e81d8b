"""What the transmitters do in one slot."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.axes import DESIGN as AXES
from wpcn_torch.files.design_files import read_design
from wpcn_torch.model.arrays import Complex, Index, Real, as_numbers, common_sizes, draw_index, owned, with_draw_axis
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError, naming, warn


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Design:
    """Times, beamformers and covariances, before the amplifiers add their distortion.

    Each takes NumPy or torch, and may leave out the first axis for a single draw.

    tau: (draw, 2) seconds of charging and of transmission, or one pair for all. NaN marks a draw with no design.
    w: (draw, user, ap) beamformers, in √W.
    V: (draw, ps, ps) covariance of the energy signal in Phase I, in W.
    U: (draw, ap, ap) covariance of the access point's artificial noise, in W.
    Z: (draw, ps, ps) covariance of the power station's artificial noise, in W.

    A covariance that is left out is zero. Under `mains` tau may be left out too, and the whole slot transmits.
    """

    tau: Real
    w: Complex
    V: Complex
    U: Complex
    Z: Complex
    _omitted: tuple[str, ...] = ()

    def __init__(
        self,
        tau: ArrayLike | None = None,
        w: ArrayLike | None = None,
        V: ArrayLike | None = None,
        U: ArrayLike | None = None,
        Z: ArrayLike | None = None,
    ) -> None:
        if w is None:
            raise InputError("A Design needs the beams w.")
        given = {"tau": tau, "w": w, "V": V, "U": U, "Z": Z}
        arrays = {name: with_draw_axis(name, value, AXES[name]) for name, value in given.items() if value is not None}
        self.__dict__["_omitted"] = tuple(name for name in AXES if name not in arrays)
        draws, _, ap = arrays["w"].shape
        if self._omitted:
            arrays = _defaults(draws, max(arrays[x].shape[1] if x in arrays else 0 for x in "VZ"), ap, 1.0) | arrays
        times = arrays["tau"]
        if times.shape[1] != 2:
            raise InputError(f"tau has shape {times.shape}, but needs two times a draw: charging, then transmission.")
        if np.iscomplexobj(times) and (np.abs(times.imag) > 0).any():
            raise InputError("tau must be real: it holds times in seconds.")
        arrays["tau"] = np.broadcast_to(times.real, (draws, 2)) if len(times) == 1 else times.real
        common_sizes(arrays, AXES)
        for name, array in arrays.items():
            self.__dict__[name] = owned(array, np.float64 if name == "tau" else np.complex128)

    def __len__(self) -> int:
        return len(self.tau)

    def __getitem__(self, index: Index) -> "Design":
        """Select draws. The draw axis stays, also for an integer."""
        chosen = draw_index(index, len(self))
        return Design(**{name: getattr(self, name)[chosen] for name in AXES if name not in self._omitted})

    def __repr__(self) -> str:
        draws, users, ap = self.w.shape
        return f"Design(draws={draws}, ps_antennas={self.V.shape[1]}, ap_antennas={ap}, users={users})"

    def completed(self, channels: Channels, scenario: Scenario) -> "Design":
        """The design with the parts that were left out, whose sizes and times depend on the problem."""
        if not self._omitted:
            return self
        if "tau" in self._omitted and not scenario.mains:
            raise InputError("The design has no tau. Only under mains may the times be left out.")
        given = {name: getattr(self, name) for name in AXES if name not in self._omitted}
        return Design(**_defaults(len(self), channels.ps_antennas, self.w.shape[2], scenario.slot_s) | given)


def as_design(value: Any) -> Design | None:
    """The design in a dict or an object with `Design`'s fields, such as a `Result` or the layer's output, if any.

    Where such a value has `feasible`, the draws for which that is false have no design.
    """
    if isinstance(value, Design):
        return value
    parts = given_fields(value, (*AXES, "feasible"))
    feasible = parts.pop("feasible", None)
    if feasible is not None and "tau" in parts:
        served = as_numbers("feasible", 1 * feasible)[..., None]
        parts["tau"] = np.where(served, as_numbers("tau", parts["tau"]), np.nan)
    return Design(**parts) if "w" in parts else None


def given_fields(value: Any, names: Iterable[str]) -> dict[str, Any]:
    """Those of `names` that a dict has as keys, or an object as attributes, and that are not None."""
    found = {name: value.get(name) if isinstance(value, Mapping) else getattr(value, name, None) for name in names}
    return {name: part for name, part in found.items() if part is not None}


def unchecked_design(arrays: Iterable[Any]) -> Design:
    """Of a solver's own tau, w, V, U and Z, without the checks and copies, which take longer than a draw's audit."""
    design = object.__new__(Design)
    vars(design).update(zip(("tau", *"wVUZ"), arrays, strict=True))
    return design


def _defaults(draws: int, ps: int, ap: int, slot_s: float) -> dict[str, Any]:
    silent = {name: np.broadcast_to(0.0, (draws, size, size)) for name, size in (("V", ps), ("U", ap), ("Z", ps))}
    return silent | {"tau": np.array([[0.0, slot_s]])}


def load_design(path: PathLike, channels: Channels, scenario: Scenario | None = None, **options: Any) -> Design:
    """Read a design for these channels. The options are those of `Channels.load`.

    Under `mains` only the beams are required: the whole slot transmits, and missing covariances are zero.
    """
    sizes = {"draw": len(channels), "user": channels.users, "ps": channels.ps_antennas, "ap": channels.ap_antennas}
    scenario = scenario or Scenario()
    with naming(path):
        arrays, doubts = read_design(path, sizes, scenario.mains, **options)
        design = Design(**arrays).completed(channels, scenario)
    if channels.eavesdroppers and (unsent := [x for x in "UZ" if x not in arrays and getattr(design, x).size]):
        doubts.append(f"it has no {' or '.join(unsent)}, so that artificial noise was taken as zero")
    for doubt in doubts:
        warn(f"{path}: {doubt}")
    return design
