"""The limits that a sweep computes by name."""

from typing import Any, NamedTuple

import numpy as np

from wpcn_torch.api.limit import limit, max_rate, max_secrecy_rate
from wpcn_torch.api.limit_keys import KEYS
from wpcn_torch.model.channels import Channels
from wpcn_torch.model.scenario import Scenario

BUDGET = "budget_j"  # can be varied like a scenario key, and is the limits' `energy`
_RATES: dict[str, Any] = {"max_rate": max_rate, "max_secrecy_rate": max_secrecy_rate}
NAMES = (*_RATES, *(f"limit_{key}" for key in KEYS))


class NamedLimit(NamedTuple):
    name: str

    def __call__(self, channels: Channels, scenario: Scenario, scheme: Any, **options: Any) -> Any:
        """Of a key that is a list, the largest entry that is not switched off."""
        if self.name in _RATES:
            return _RATES[self.name](channels, scenario, scheme=scheme, **options)
        key = self.name.removeprefix("limit_")
        found, own = limit(channels, scenario, key, scheme=scheme, **options), getattr(scenario, key)
        return found[:, np.argmax(np.where(np.isfinite(own), own, -np.inf))] if found.ndim > 1 else found
