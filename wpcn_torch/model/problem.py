"""A batch of problems as plain arrays or tensors: all that the statement and the search read."""

from typing import Any, NamedTuple

from wpcn_torch.model.channels import EVE_LINKS, LINKS, Channels
from wpcn_torch.model.scenario import Scenario, shared_numbers


class Restriction(NamedTuple):
    """What a baseline gives up. The rest of its design is optimal."""

    directions: Any = None  # (draw, user, ap): each beam lies along its own
    jamming: bool = True
    even_charging: bool = False  # V is a multiple of the identity
    cautious: bool = False  # rely on no distortion, and on no exact knowledge: the repair of a loose relaxation
    own: Any = None  # the user's own constraints on a batch of one draw, which only the cvxpy engine takes

    def select(self, rows: Any) -> "Restriction":
        return self if self.directions is None else self._replace(directions=self.directions[rows])


class Problems(NamedTuple):
    links: dict[str, Any]  # all seven, draws first; G and E have the eavesdropper's axis
    numbers: dict[str, Any]  # those of `Scenario.resolved`, each with a first axis of draws, or of length one
    restriction: Restriction = Restriction()

    @classmethod
    def of(cls, channels: Channels, scenario: Scenario, restriction: Restriction | None = None) -> "Problems":
        links = {name: channels.stacked(name) if name in EVE_LINKS else getattr(channels, name) for name in LINKS}
        numbers = {key: value[None] for key, value in shared_numbers(scenario, channels).items()}
        return cls(links, numbers, restriction or Restriction())

    @property
    def draws(self) -> int:
        return len(self.links["h"])

    def select(self, rows: Any) -> "Problems":
        """These draws, by a slice or a list."""
        return Problems(
            {name: link[rows] for name, link in self.links.items()},
            {key: value[rows] if len(value) > 1 else value for key, value in self.numbers.items()},
            self.restriction.select(rows),
        )
