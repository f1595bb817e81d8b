"""The native engine. `NativeEngine` serves Python, and the functions on a `Path` serve kernels."""

from wpcn_torch.engines.native.charging import charge
from wpcn_torch.engines.native.cold_start import COLD_START, Hint
from wpcn_torch.engines.native.engine import NativeEngine, answer_of, central_path
from wpcn_torch.engines.native.path import (
    LOOSE,
    SMOOTH,
    Outcome,
    Path,
    approach,
    approach_centre,
    gap_of,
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
    predicted_multipliers,
    programme_of,
    read_centre,
    read_state,
    respond,
)
from wpcn_torch.engines.native.warm_start import NO_WARM_START, WarmStart, hint_for, start_warm

__all__ = [
    "COLD_START",
    "LOOSE",
    "NO_WARM_START",
    "SMOOTH",
    "Hint",
    "NativeEngine",
    "Outcome",
    "Path",
    "State",
    "WarmStart",
    "answer_of",
    "approach",
    "approach_centre",
    "central_path",
    "charge",
    "enter_term",
    "gap_of",
    "hint_for",
    "multipliers_of",
    "new_path",
    "outcome_of",
    "predicted_multipliers",
    "probe",
    "programme_of",
    "read_centre",
    "read_state",
    "respond",
    "start_warm",
    "summary_of",
    "work_of",
]
