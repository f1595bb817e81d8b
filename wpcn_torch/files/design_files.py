"""A design from a file: one of our results, or the variables of someone's CVX script."""

from collections.abc import Mapping, Sequence

import numpy as np

from wpcn_torch.files.atomic import PathLike
from wpcn_torch.files.axes import DESIGN, Order
from wpcn_torch.files.layout import DRAW, Layout, layouts, parse_order, show, usual_orders
from wpcn_torch.files.lookup import check_keys, locate, numbers
from wpcn_torch.files.result_files import open_result
from wpcn_torch.files.variables import Variable
from wpcn_torch.runtime.errors import InputError

_PARTS: dict[str, Order] = DESIGN | {"W": ("user", "ap", "ap"), "tau_I": (), "tau_II": ()}
_TIME_NAMES = (("tau_I", "tau_II"), ("tau1", "tau2"), ("tau_1", "tau_2"), ("tauI", "tauII"))
_ROUNDING = 1e-6


def read_design(
    path: PathLike,
    sizes: dict[str, int],
    only_beams: bool,
    *,
    names: Mapping[str, str] | None = None,
    axes: Mapping[str, str | Sequence[str]] | None = None,
    draw_axis: str | None = None,
) -> tuple[dict[str, np.ndarray], list[str]]:
    """A design's arrays with their draws first, and any doubts. The channels' `sizes` tell the axes apart.

    The times are `tau`, or `tau_I` and `tau_II`. The beams are `w`, or their covariances `W`. With `only_beams`
    the other parts may be missing, and without a power station V and Z are not looked for.
    """
    check_keys("--design-name", names, _PARTS)
    check_keys("--design-axes", axes, _PARTS)
    (file, stamped), names = open_result(path), dict(names or {})
    held = {name.rpartition(".")[2] for name in file.contents}
    pair = next((pair for pair in _TIME_NAMES if set(pair) <= held and "tau" not in {*held, *names}), ())
    names = dict(zip(_TIME_NAMES[0], pair, strict=False)) | names
    beams = "W" if "W" in names or ("W" in held and "w" not in {*held, *names}) else "w"
    others = [*(_TIME_NAMES[0] if "tau_I" in names else ["tau"]), *(x for x in "VUZ" if sizes[DESIGN[x][0]])]
    wanted = [beams, *(part for part in others if part in names or not only_beams)]
    sources = locate(file, wanted, others, names, "--design-name")
    parts = {part: numbers(file, name, part in ("w", "tau")) for part, name in sources.items()}
    given = {part: parse_order(part, order, _PARTS[part]) for part, order in (axes or {}).items()}
    found = _readings(parts, sizes, given, draw_axis)
    doubts = _doubts(found, parts) if file.from_matlab and not stamped else []
    arrays = {part: found[0].arrange(part, array.load(), _PARTS[part]) for part, array in parts.items()}
    if "tau_I" in arrays:
        arrays["tau"] = np.stack([arrays.pop("tau_I"), arrays.pop("tau_II")], axis=1)
    if "W" in arrays:
        arrays["w"] = _principal_beams(arrays.pop("W"), doubts)
    return arrays, doubts


def _readings(
    parts: dict[str, Variable], sizes: dict[str, int], given: dict[str, Order], draw_axis: str | None
) -> list[Layout]:
    """Those that fit the channels. Of several, the ones in which the covariances are Hermitian."""

    def allowed(part: str, position: str) -> list[Order]:
        found = usual_orders(parts, part, inner := _PARTS[part], position)
        if inner[:1] == ("user",):  # MATLAB users keep each beam in a column
            found += usual_orders(parts, part, (*inner[1:], "user"), position)
        if part.startswith("tau"):  # a row for each draw whatever the others do, or the same times for all
            found += [(DRAW, *inner), inner]
        return [given[part]] if part in given else found

    def hermitian(layout: Layout) -> bool:
        matrices = (layout.arrange(part, parts[part].load(), _PARTS[part]) for part in "VUZW" if part in parts)
        finite = (np.where(np.isfinite(matrix), matrix, 0.0) for matrix in matrices)
        return all(np.abs(m - m.mT.conj()).max() <= _ROUNDING * np.abs(m).max() for m in finite)

    if found := layouts(parts, allowed, draw_axis, **sizes, phase=2):
        return found if len(found) == 1 else list(filter(hermitian, found)) or found
    shapes = ", ".join(f"{part} is {show(array.shape)}" for part, array in parts.items())
    hint = "If W holds beams, not their covariances, add --design-name w=W. " * ("W" in parts)
    raise InputError(
        f"the design does not fit the channels, which have {', '.join(f'{axis} = {n}' for axis, n in sizes.items())}: "
        f"{shapes}. {hint}Unusual orders of the axes need --design-axes"
    )


def _doubts(found: list[Layout], parts: dict[str, Variable]) -> list[str]:
    doubts = []
    for part, rival in {part: other for other in found[1:] for part in found[0].differences(other)}.items():
        problem = f"the sizes leave the layout ambiguous: {part} is {show(parts[part].shape)}"
        if part in "VUZ":
            raise InputError(f"{problem}. Say where the draws are with --design-draw-axis first or last")
        doubts.append(
            f"{problem}, read as {found[0].order(part)}. The other is --design-axes {part}={rival.order(part)}"
        )
    return doubts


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
