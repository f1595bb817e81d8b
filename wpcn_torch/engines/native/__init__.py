"""The native engine. `NativeEngine` serves Python, and the functions on a `Path` serve kernels.

Read `conic_form.py` for how the conditions become a semidefinite programme, and `path.py` for the course of a solve.
"""

# ruff: noqa: F401

from wpcn_torch.engines.native.charging import charge
from wpcn_torch.engines.native.engine import NativeEngine, answer_of, central_path
from wpcn_torch.engines.native.path import (
    SMOOTH,
    Outcome,
    Path,
    approach,
    approach_centre,
    new_path,
    outcome_of,
    probe,
    summary_of,
    work_of,
)
from wpcn_torch.engines.native.response import (
    State,
    enter_term,
    multipliers_of,
    programme_of,
    read_centre,
    read_state,
    respond,
)
from wpcn_torch.engines.native.warm_start import NO_WARM_START, WarmStart, warm_path
