"""The native engine. `NativeEngine` serves Python, and the functions on a `Path` serve kernels."""

from wpcn_torch.engines.native.charging import charge
from wpcn_torch.engines.native.engine import NativeEngine, answer_of
from wpcn_torch.engines.native.path import (
    LOOSE,
    Outcome,
    Path,
    approach,
    gap_of,
    new_path,
    outcome_of,
    probe,
    summary_of,
    work_of,
)
from wpcn_torch.engines.native.seeding import NO_SEED, Seed, hint_for, plant
from wpcn_torch.engines.native.start import HAND_MADE, Hint

__all__ = [
    "HAND_MADE",
    "LOOSE",
    "NO_SEED",
    "Hint",
    "NativeEngine",
    "Outcome",
    "Path",
    "Seed",
    "answer_of",
    "approach",
    "charge",
    "gap_of",
    "hint_for",
    "new_path",
    "outcome_of",
    "plant",
    "probe",
    "summary_of",
    "work_of",
]
