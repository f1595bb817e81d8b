"""What the transmitters do in one slot."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.axes import DESIGN as AXES
from wpcn_torch.files.design_files import read_design
from wpcn_torch.model.arrays import Complex, Index, Real, common_sizes, draw_index, owned, with_draw_axis
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.scenario import Scenario
from wpcn_torch.runtime.errors import InputError, naming, warn


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Design:
    """Times, beams and covariances, before the amplifiers add their distortion.

    Each takes NumPy or torch, and may leave out the first axis for a single draw.

    tau: (draw, 2) seconds of charging and of transmission, or one pair for all. NaN marks a draw with no design.
    w: (draw, user, ap) beams, in √W.
    V: (draw, ps, ps) charging covariance, in W.
    U: (draw, ap, ap) the access point's jamming covariance, in W.
    Z: (draw, ps, ps) the power station's jamming covariance, in W.
    """

    tau: Real
    w: Complex
    V: Complex
    U: Complex
    Z: Complex

    def __init__(self, tau: ArrayLike, w: ArrayLike, V: ArrayLike, U: ArrayLike, Z: ArrayLike) -> None:
        given = {"tau": tau, "w": w, "V": V, "U": U, "Z": Z}
        arrays = {name: with_draw_axis(name, value, AXES[name]) for name, value in given.items()}
        times = arrays["tau"]
        if times.shape[1] != 2:
            raise InputError(f"tau has shape {times.shape}, but needs two times a draw: charging, then transmission.")
        if np.iscomplexobj(times) and (np.abs(times.imag) > 0).any():
            raise InputError("tau must be real: it holds times in seconds.")
        arrays["tau"] = np.broadcast_to(times.real, (len(arrays["w"]), 2)) if len(times) == 1 else times.real
        common_sizes(arrays, AXES)
        for name, array in arrays.items():
            self.__dict__[name] = owned(array, np.float64 if name == "tau" else np.complex128)

    def __len__(self) -> int:
        return len(self.tau)

    def __getitem__(self, index: Index) -> "Design":
        """Select draws. The draw axis stays, also for an integer."""
        chosen = draw_index(index, len(self))
        return Design(**{name: getattr(self, name)[chosen] for name in AXES})

    def __repr__(self) -> str:
        draws, users, ap = self.w.shape
        return f"Design(draws={draws}, ps_antennas={self.V.shape[1]}, ap_antennas={ap}, users={users})"


def load_design(path: PathLike, channels: Channels, scenario: Scenario | None = None, **options: Any) -> Design:
    """Read a design for these channels. The options are those of `Channels.load`.

    Under `mains` only the beams are required: the whole slot transmits, and missing covariances are zero.
    """
    sizes = {"draw": len(channels), "user": channels.users, "ps": channels.ps_antennas, "ap": channels.ap_antennas}
    defaults: dict[str, Any] = {
        part: np.broadcast_to(0.0, [sizes[axis] for axis in ("draw", *AXES[part])]) for part in ("V", "U", "Z")
    }
    if scenario is not None and scenario.mains:
        defaults["tau"] = (0.0, scenario.slot_s)
    with naming(path):
        arrays, doubts = read_design(path, sizes, defaults if "tau" in defaults else (), **options)
        design = Design(**defaults | arrays)
    jamming = [part for part in ("U", "Z") if part not in arrays and defaults[part].size]
    if jamming and channels.eavesdroppers:
        doubts.append(f"it has no {' or '.join(jamming)}, so that jamming was taken as zero")
    for doubt in doubts:
        warn(f"{path}: {doubt}")
    return design
