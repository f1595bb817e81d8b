"""The derivatives of a solved batch, with the one-sided ones at an input of zero."""

import math
import warnings
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from wpcn_torch.layer.arguments import widths
from wpcn_torch.layer.call import Given
from wpcn_torch.layer.lagrangian import Lagrangian
from wpcn_torch.layer.optimum import Optimum
from wpcn_torch.layer.response import Response
from wpcn_torch.linalg.elementwise import constant
from wpcn_torch.methods.zero_prices import SMALL_RATE, is_masked

# At zero these keys take a condition or a ball out of the problem, so their slopes are taken at these values instead.
_BESIDE_ZERO = {"rate_req": SMALL_RATE, "csi_error": 1e-6, "user_csi_error": 1e-6, "rate_tol": 1e-4}
_FELT = 1e-7  # the share of the energy that such a step must change, for a slope to be more than the solve's gap
_CLEAR = 1e-4  # that share for a finite slope in rate_tol: the gap blurs a smaller, and the curve bends within a larger


class Solved(Optimum):
    """Gradients and vectors have a row a draw, packed as the operators pack them."""

    @cached_property
    def response(self) -> Response:
        return Response(self)

    @cached_property
    def gradient(self) -> Tensor:
        """Of the energy or the shortfall, by the envelope theorem.

        At an edge of the feasible times the search's multipliers leave the time a slope, and the response's do not.
        """
        if unproved := [i for i, status in enumerate(self.found["status"]) if status == "feasible"]:
            where, why = [self.given.first + i for i in unproved], self.found["reason"][unproved[0]]
            warnings.warn(f"Draws {where} have approximate gradients. In the first, {why}.", RuntimeWarning, 1)
        model = Lagrangian(self.given, self.phases, self.anchor, [self.cost, self.margin, self.charging])
        leaves = self.given.rows, model.scalars.time
        slopes, by_time = torch.autograd.grad(model.value.sum(), leaves, retain_graph=True, materialize_grads=True)
        if (sloping := self.is_sloping(by_time.numpy())).any():
            slopes[sloping] = self.response.gradient()[sloping]
        return slopes.where(torch.from_numpy(self.held)[:, None], 0.0)

    @cached_property
    def beside_zero(self) -> list[tuple[Tensor, int, "Solved", Tensor]]:
        """For each column of such a key that has zeros: those draws, the column, the optimum beside them, and a factor.

        Where a key moves the optimum by its square root, its slopes count inf times, or 0 if nothing feels it.
        """
        call, rows, found = self.given.call, self.given.rows.detach(), []
        owners = np.repeat(list(call.shapes), widths(call.shapes))
        for column in np.flatnonzero(np.isin(owners, list(_BESIDE_ZERO))).tolist():
            if (draws := (rows[:, column] == 0) & ~torch.from_numpy(self.energy).isnan()).any():
                key, moved = owners[column], rows[draws]
                near, felt = self._beside(moved, column, _BESIDE_ZERO[key])
                is_root = torch.full_like(felt, key != "rate_req", dtype=torch.bool)
                if key == "rate_tol":
                    numbers = {name: constant(value) for name, value in self.given.problems.numbers.items()}
                    is_root = torch.from_numpy(is_masked(numbers, self.design["w"]))[draws]
                    if not is_root.all():
                        near = self._beside(moved, column, (_BESIDE_ZERO[key] * _CLEAR / felt).clamp(max=1e-3))[0]
                factor = torch.where(felt > _FELT, math.inf, 0.0).where(is_root, 1.0)
                found.append((draws, column, near, factor[:, None]))
        return found

    def _beside(self, rows: Tensor, column: int, step: Tensor | float) -> tuple["Solved", Tensor]:
        """The optimum with this step in a column, and the share of the energy that its slope gives the step."""
        rows[:, column] = step
        near = Solved(Given(self.given.call, rows, self.given.first), self.threads)
        return near, step * near.gradient[:, column].abs() / torch.tensor(near.energy).nan_to_num(1, 1)

    def slopes(self) -> Tensor:
        """The gradient, one-sided at zero. A step from zero that makes a draw infeasible costs infinitely much."""
        slopes = self.gradient.clone()
        for draws, column, near, factor in self.beside_zero:
            is_lost = torch.from_numpy(self.anchor.feasible[draws.numpy()] & (near.energy == math.inf))
            slopes[draws, column] = _times(near.gradient, factor)[:, column].masked_fill(is_lost, math.inf)
        return slopes

    def derivative(self, vector: Tensor, forwards: bool) -> Tensor:
        """`Response.apply`, one-sided at zero."""
        rest = vector.clone()
        for draws, column, _, _ in self.beside_zero if forwards else ():
            rest[draws, column] = 0.0
        found = self.response.apply(rest, forwards)
        for draws, column, near, factor in self.beside_zero:
            if forwards:
                along = vector[draws] * (torch.arange(vector.shape[1]) == column)
                found[draws] += _times(near.response.apply(along, True), factor)
            else:
                found[draws, column] = _times(near.response.apply(vector[draws], False), factor)[:, column]
        return found


def _times(slopes: Tensor, factor: Tensor) -> Tensor:
    return (slopes * factor).where(slopes != 0, 0.0)
