"""What `certify` covers."""

from numbers import Real

import numpy as np

from wpcn_torch.runtime.errors import InputError

TOLERANCE = 1e-3
_FINEST = 1e-5  # the margins that a design keeps cost a few 1e-6
_MISINFORMED = ("ignore-impairments", "linear-harvester")


def has_problem(scheme: object) -> bool:
    """Whether the scheme's design is the optimum of a problem that a bound could speak of."""
    return isinstance(scheme, str) and scheme not in _MISINFORMED


def check_certify(certify: object, tolerance: object, scheme: object, constraints: object) -> None:
    if not isinstance(certify, bool | np.bool_):
        raise InputError(f"certify must be True or False, not {certify!r}. Set how close it gets with tolerance.")
    if not (isinstance(tolerance, Real) and _FINEST <= float(tolerance) < 1):
        raise InputError(f"tolerance must be a share of the energy from {_FINEST:g} to below 1, not {tolerance!r}.")
    if not certify and tolerance != TOLERANCE:
        raise InputError(
            "tolerance says how close certify gets, and changes nothing else. Add certify, or leave it out."
        )
    if certify and constraints is not None:
        raise InputError("certify cannot cover own constraints. The bound of a solve without them holds with them too.")
    if certify and not has_problem(scheme):
        cause = (
            f"{scheme} designs for other hardware" if isinstance(scheme, str) else "of your own has no stated problem"
        )
        raise InputError(
            f"The scheme {cause}, so there is no optimum to certify. The scheme optimal bounds every design."
        )
