"""Small problems with closed forms, on which the stock interface of cvxpylayers goes wrong."""

import cvxpy as cp
import pytest
import torch
from cvxpylayers.torch import CvxpyLayer

from wpcn_torch.engines.conic.solver import verdict_of
from wpcn_torch.engines.protocol import Verdict
from wpcn_torch.layer.clarabel_interface import ClarabelInterface


def solve(problem, parameter, variable, value):
    solutions = []
    layer = CvxpyLayer(problem, [parameter], [variable], solver=ClarabelInterface())
    return layer(value, solver_args={"solutions": solutions})[0], verdict_of(solutions[0])


@pytest.mark.parametrize("order", [2, 4, 6])
@pytest.mark.parametrize("output", ["value", "solution"])
def test_semidefinite_cones_keep_their_order(order, output):
    """diffcp permutes Clarabel's cones wrongly from order 4, which leaves values right and gradients wrong."""
    generator = torch.Generator().manual_seed(order)
    root, weight = torch.randn(2, order, order, dtype=torch.float64, generator=generator)
    root.requires_grad_()
    cost = root + root.T
    weight = cost if output == "value" else weight
    C, X = cp.Parameter((order, order)), cp.Variable((order, order), symmetric=True)
    found, _ = solve(cp.Problem(cp.Minimize(cp.trace(C @ X)), [cp.trace(X) == 1, X >> 0]), C, X, cost)
    lowest = torch.linalg.eigh(cost)[1][:, :1]
    slopes = [torch.autograd.grad((weight * x).sum(), root, retain_graph=True)[0] for x in (found, lowest @ lowest.T)]
    assert (slopes[0] - slopes[1]).norm() < 1e-3 * slopes[1].norm()


def test_power_cones_have_a_derivative():
    price, x, bound = cp.Parameter(), cp.Variable(), cp.Variable()
    problem = cp.Problem(cp.Minimize(bound - price * x), [bound >= cp.power(x, 1.6, approx=False)])
    value = torch.tensor(2.0, dtype=torch.float64, requires_grad=True)
    found, _ = solve(problem, price, x, value)
    slopes = [torch.autograd.grad(x, value)[0].item() for x in (found, (value / 1.6) ** (1 / 0.6))]
    assert slopes[0] == pytest.approx(slopes[1], rel=1e-3)


def test_an_infeasible_problem_says_so():
    """The stock interface returns a point near zero and no error."""
    cap, x = cp.Parameter(), cp.Variable()
    problem = cp.Problem(cp.Minimize(x), [x >= 1, x <= cap])
    assert solve(problem, cap, x, torch.tensor(0.5, dtype=torch.float64))[1] == Verdict.INFEASIBLE
