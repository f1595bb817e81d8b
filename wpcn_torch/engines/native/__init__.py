"""The native engine. `NativeEngine` serves Python, and the functions on a `Path` serve kernels."""

from wpcn_torch.engines.native.charging import charge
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
from wpcn_torch.engines.native.seeding import NO_SEED, Seed, hint_for, plant
from wpcn_torch.engines.native.start import HAND_MADE, Hint

__all__ = [
    "HAND_MADE",
    "LOOSE",
    "NO_SEED",
    "SMOOTH",
    "Hint",
    "NativeEngine",
    "Outcome",
    "Path",
    "Seed",
    "State",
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
    "plant",
    "predicted_multipliers",
    "probe",
    "programme_of",
    "read_centre",
    "read_state",
    "respond",
    "summary_of",
    "work_of",
]
