"""What `certify` and `tolerance` cover."""

from numbers import Real

import numpy as np

from wpcn_torch.methods.settings import PROVING, TOLERANCE
from wpcn_torch.runtime.errors import InputError

_FINEST = 1e-5  # the margins that a design keeps cost a few 1e-6


def check_certify(certify: object, tolerance: object, method: str) -> None:
    if not isinstance(certify, bool | np.bool_):
        raise InputError(f"certify must be True or False, not {certify!r}. Set how close it gets with tolerance.")
    if not (isinstance(tolerance, Real) and _FINEST <= float(tolerance) < 1):
        raise InputError(f"tolerance must be a share of the energy from {_FINEST:g} to below 1, not {tolerance!r}.")
    if tolerance != TOLERANCE and not (certify or method in PROVING):
        raise InputError(f"For {method}, tolerance says only how close certify gets. Add certify, or leave it out.")
