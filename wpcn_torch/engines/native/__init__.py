"""The native engine. `NativeEngine` serves Python, and the functions on a `Path` serve kernels."""

from wpcn_torch.engines.native.charging import charge
from wpcn_torch.engines.native.engine import NativeEngine, answer_of
from wpcn_torch.engines.native.path import (
    LOOSE,
    SMOOTH,
    Outcome,
    Path,
    approach,
    approach_centre,
    gap_of,
    glance,
    new_path,
    outcome_of,
    probe,
    summary_of,
    work_of,
)
from wpcn_torch.engines.native.response import multipliers_of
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
    "answer_of",
    "approach",
    "approach_centre",
    "charge",
    "gap_of",
    "glance",
    "hint_for",
    "multipliers_of",
    "new_path",
    "outcome_of",
    "plant",
    "probe",
    "summary_of",
    "work_of",
]
