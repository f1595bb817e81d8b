"""The user's own constraints, as `solve` takes them."""

from collections.abc import Callable
from typing import Any

from wpcn_torch.model.channels import LINKS, Channels
from wpcn_torch.runtime.errors import InputError

Constraints = Callable[[Any, Any], Any]


class NumberedDraw(int):
    """A draw's index, with its links, which have no axis of draws."""

    def __new__(cls, index: int, links: dict[str, Any]) -> "NumberedDraw":
        self = super().__new__(cls, index)
        vars(self).update(links)
        return self


def check_constraints(constraints: object, scheme: object) -> None:
    if constraints is not None and not callable(constraints):
        raise InputError(
            "constraints must be a function (x, draw) that returns CVXPY constraints on x.W[k], x.U and x.Z, "
            f"but got a {type(constraints).__name__}."
        )
    if constraints is not None and callable(scheme):
        raise InputError("A scheme that is a function makes its own design. Leave out either it or constraints.")


def read_constraints(constraints: Constraints, draw: Channels, index: int) -> Any:
    from wpcn_torch.engines.conic.own import OwnConstraints  # only now, since CVXPY is slow to load

    links = {name: getattr(draw, name)[0].copy() for name in LINKS}
    return OwnConstraints(constraints, NumberedDraw(index, links), draw.users, draw.ap_antennas, draw.ps_antennas)


def numbered_from(start: int, constraints: Constraints) -> Constraints:
    """The same constraints, for a batch whose first draw has this number."""
    return lambda x, draw: constraints(x, NumberedDraw(start + draw, dict(vars(draw))))


def with_constraints(scheme: str) -> str:
    """The name of a scheme under own constraints."""
    return "constraints" if scheme == "optimal" else f"{scheme}+constraints"
