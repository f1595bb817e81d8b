"""A design from a file: one of our results, or the variables of someone's CVX script."""

from collections.abc import Collection, Mapping, Sequence
from itertools import product

import numpy as np

from wpcn_torch.files.arrays import ArrayFile
from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.axes import DESIGN, Order
from wpcn_torch.files.layout import DRAW, Layout, layouts, orders, parse_order, placed, positions, show
from wpcn_torch.files.lookup import MissingArrays, Numbers, check_keys, locate, locate_beside, read_numbers
from wpcn_torch.files.result_files import open_result
from wpcn_torch.runtime.errors import InputError

_PARTS: dict[str, Order] = DESIGN | {"W": ("user", "ap", "ap"), "tau_I": (), "tau_II": ()}
_COVARIANCES = ("V", "U", "Z", "W")
_TIME_NAMES = [{"tau": "tau"}] + [
    {"tau_I": first, "tau_II": second}
    for first, second in (("tau_I", "tau_II"), ("tau1", "tau2"), ("tau_1", "tau_2"), ("tauI", "tauII"))
]
_ROUNDING = 1e-6


def read_design(
    path: PathLike,
    sizes: dict[str, int],
    optional: Collection[str] = (),
    *,
    names: Mapping[str, str] | None = None,
    axes: Mapping[str, str | Sequence[str]] | None = None,
    draw_axis: str | None = None,
) -> tuple[dict[str, np.ndarray], list[str]]:
    """A design's arrays with their draws first, and any doubts. The channels' `sizes` tell the axes apart.

    The times are `tau`, or `tau_I` and `tau_II`. The beams are `w`, or their covariances `W`.
    The `optional` parts may be missing, and without a power station V and Z are not looked for.
    """
    check_keys("--design-name", names, _PARTS)
    check_keys("--design-axes", axes, _PARTS)
    given = {part: parse_order(part, order, _PARTS[part]) for part, order in (axes or {}).items()}
    file, stamped = open_result(path)
    covariances = [part for part in ("V", "U", "Z") if sizes[DESIGN[part][0]]]
    parts = read_numbers(file, _locate(file, covariances, set(optional) - set(names or ()), names or {}), ("w", "tau"))
    found = _readings(parts, sizes, given, positions(draw_axis))
    layout, doubts = (found[0], []) if stamped else _choose(found, parts, file.from_matlab)
    arrays = {part: layout.arrange(part, numbers.array, _PARTS[part]) for part, numbers in parts.items()}
    if "tau_I" in arrays:
        arrays["tau"] = np.stack([arrays.pop("tau_I"), arrays.pop("tau_II")], axis=1)
    if "W" in arrays:
        arrays["w"] = _principal_beams(arrays.pop("W"), doubts)
    return arrays, doubts


def _locate(file: ArrayFile, covariances: list[str], optional: set[str], names: Mapping[str, str]) -> dict[str, str]:
    """Try each usual way to store the times and the beams that agrees with the user's names."""
    failures = []
    for times, beams in product(_TIME_NAMES + [{}] * ("tau" in optional), ("w", "W")):
        wanted = [*times, beams, *(part for part in covariances if part not in optional)]
        if set(names) <= set(wanted):
            try:
                renamed = {part: name for part, name in times.items() if name != part}
                found = locate(file, wanted, renamed | dict(names), "--design-name")
                return found | locate_beside(file, found[beams], [part for part in covariances if part in optional])
            except MissingArrays as error:
                failures.append(error)
    if not failures:
        raise InputError("name either tau or tau_I and tau_II, and either w or W")
    raise min(failures, key=lambda error: error.count)


def _readings(
    parts: dict[str, Numbers], sizes: dict[str, int], given: dict[str, Order], places: list[str]
) -> list[Layout]:
    cell_axes = {part: numbers.cell_axes for part, numbers in parts.items()}

    def options(part: str, position: str) -> list[Order]:
        inner = _PARTS[part]
        if part in given:
            return [given[part]]
        found = orders(inner, position, cell_axes, part)
        if inner[:1] == ("user",):  # MATLAB users keep each beam in a column
            found += orders((*inner[1:], "user"), position, cell_axes, part)
        if part.startswith("tau"):  # a row for each draw whatever the others do, or the same times for all
            found += [inner] if cell_axes[part] else [placed(inner, "first"), inner]
        return found

    shapes = {part: numbers.array.shape for part, numbers in parts.items()}
    choices = [{part: options(part, position) for part in parts} for position in places]
    if found := layouts(shapes, choices, sizes | {"phase": 2}):
        return found
    misfits = [part for part in parts if not layouts({part: shapes[part]}, choices, sizes | {"phase": 2})]
    faults = "; ".join(f"{part} is {show(shapes[part])}, not ({', '.join((DRAW, *_PARTS[part]))})" for part in misfits)
    hint = "If W holds beams, not their covariances, add --design-name w=W. " if "W" in misfits else ""
    raise InputError(
        f"the design does not fit the channels, which have {', '.join(f'{axis} = {n}' for axis, n in sizes.items())}: "
        f"{faults or 'some arrays have the draws first, and others last'}. {hint}Other orders need --design-axes"
    )


def _choose(found: list[Layout], parts: dict[str, Numbers], from_matlab: bool) -> tuple[Layout, list[str]]:
    if len(found) > 1:
        found = [layout for layout in found if _hermitian(layout, parts)] or found
    chosen, doubts = found[0], {}
    for rival in found[1:]:
        for part in chosen.differences(rival):
            one, other = (",".join(layout.orders[part]) for layout in (chosen, rival))
            problem = f"the sizes leave the layout ambiguous: {part} is {show(parts[part].array.shape)}"
            if from_matlab and part in ("V", "U", "Z"):
                raise InputError(f"{problem}. Say where the draws are with --design-draw-axis first or last")
            if from_matlab:
                doubts[part] = f"{problem}, and was read as {one}. If that is wrong, add --design-axes {part}={other}"
    return chosen, list(doubts.values())


def _hermitian(layout: Layout, parts: dict[str, Numbers]) -> bool:
    matrices = (layout.arrange(part, parts[part].array, _PARTS[part]) for part in _COVARIANCES if part in parts)
    finite = (np.where(np.isfinite(matrix), matrix, 0.0) for matrix in matrices)
    return all(np.abs(m - m.swapaxes(-1, -2).conj()).max() <= _ROUNDING * np.abs(m).max() for m in finite)


def _principal_beams(covariances: np.ndarray, doubts: list[str]) -> np.ndarray:
    """The beam √λ·u of each covariance's largest eigenpair. One that is not finite gives NaN."""
    finite = np.isfinite(covariances).all(axis=(-1, -2), keepdims=True)
    matrices = np.where(finite, covariances, 0).astype(np.complex128)
    values, vectors = np.linalg.eigh(matrices)
    beams = vectors[..., -1] * np.sqrt(values[..., -1:].clip(0))
    rest = np.linalg.norm(matrices - beams[..., :, None] * beams[..., None, :].conj(), axis=(-1, -2))
    share = rest / np.linalg.norm(matrices, axis=(-1, -2)).clip(np.finfo(float).tiny)
    if share.max() > _ROUNDING:
        draw, user = np.unravel_index(share.argmax(), share.shape)
        doubts.append(
            f"W is not of rank one. Each beam was taken as the principal eigenvector, which leaves out up to "
            f"{share.max():.2g} of the matrix (draw {draw}, user {user}). Save w to have other beams audited"
        )
    return np.where(finite[..., 0], beams, np.nan)
