"""Whether a run that resumes asks for the work that an earlier one began, perhaps on another processor.

Drawn numbers differ between processors in their last bits, so nothing here compares them exactly.
"""

import json
from typing import Any

import numpy as np

from wpcn_torch.model.channels import Channels
from wpcn_torch.model.scenario import Scenario

Identity = dict[str, Any]

_ROUNDING = 1e-9
_BLOCK = 4096  # draws at a time, which bounds the temporary arrays


def identity(scenario: Scenario, channels: Channels | None = None) -> Identity:
    """A small description of the work, which JSON can store."""
    links = None if channels is None else {name: _fingerprint(link) for name, link in channels.links.items()}
    return {"scenario": json.loads(scenario.model_dump_json()), "channels": links}


def differences(stored: Identity, asked: Identity) -> list[str]:
    """Say how the stored work differs from that asked for, beyond rounding. Empty if the run may resume."""
    # Through Scenario, so that a key that a later release adds takes its default.
    old, new = (dict(Scenario(**work["scenario"])) for work in (stored, asked))
    changed = (key for key in new if not is_close(old[key], new[key]))
    found = [f"{key} was {value_text(old[key])}, not {value_text(new[key])}" for key in changed]
    before, now = (work["channels"] or {} for work in (stored, asked))
    if before.keys() != now.keys() or not all(is_close(before[name], now[name], atol=_ROUNDING) for name in now):
        found.append("it used other channels")
    return found


def value_text(value: Any) -> str:
    """A key's value as the command line takes it."""
    if isinstance(value, tuple | list):
        return f"[{','.join(map(value_text, value))}]"
    return str(value).lower().removesuffix(".0")


def _fingerprint(link: np.ndarray) -> list[float]:
    """The shape, Σ_n exp(j·√2·n)·x_n/‖x‖ over the entries, and Σ_i cos(i)·log ‖x‖ over the draws.

    ‖x‖ is the draw's own norm, so a weak draw counts as much as a strong one. The weights make the order count.
    """
    rows = link.reshape(len(link), np.prod(link.shape[1:], dtype=int))
    phases, levels = 0j, 0.0
    for first in range(0, len(rows), _BLOCK):
        block = rows[first : first + _BLOCK]
        norms = np.linalg.norm(block, axis=1).clip(1e-300)
        entries = first * rows.shape[1] + np.arange(block.size)
        phases += np.exp(1j * np.sqrt(2.0) * entries) @ (block / norms[:, None]).ravel()
        levels += np.cos(first + np.arange(len(block))) @ np.log(norms)
    return [*link.shape, float(phases.real), float(phases.imag), float(levels)]


def is_close(old: Any, new: Any, rtol: float = _ROUNDING, atol: float = 0.0) -> bool:
    if old is None or new is None or np.shape(old) != np.shape(new):
        return old is new
    return bool(np.allclose(old, new, rtol=rtol, atol=atol))
