import numba
import numpy as np
import pytest
from presets import from_paper
from trained import draw_of, random_tensors, small_problems

from wpcn_torch.engines.native import NO_SEED, approach, hint_for, new_path, plant, summary_of, work_of
from wpcn_torch.engines.protocol import TIGHT, Verdict
from wpcn_torch.initialiser import Initialiser, load_initialiser
from wpcn_torch.linalg.spectra import diagonalise


def solve_from(draw, seed, *guesses):
    """The last objective, and all the iterations."""
    queries = [draw.query(*guess) for guess in guesses]
    hint = hint_for(draw.conditions, queries[0], seed)
    plant(path := new_path(draw.conditions, queries[0], hint), seed, 0.0)
    verdicts = [approach(path, query, TIGHT, hint) for query in queries]
    return queries[-1].cost @ summary_of(path)[0] if verdicts[-1] == Verdict.SOLVED else np.inf, work_of(path)[1]


def both_starts(initialiser, problems):
    """(draw, hand-made or seeded, objective or iterations)."""
    starts = [(draw, *initialiser.start(draw)) for draw in map(draw_of, problems)]
    return np.array([[solve_from(draw, each, guess) for each in (NO_SEED, seed)] for draw, guess, seed in starts])


@pytest.mark.parametrize("checkpoint", ["none", "shipped"])
def test_the_warm_start_reaches_the_same_optimum_in_fewer_iterations(checkpoint):
    found = both_starts(load_initialiser(checkpoint), small_problems(80, seed=910, varied=0.3))
    np.testing.assert_allclose(found[:, 1, 0], found[:, 0, 0], rtol=1e-5)
    assert np.median(found[:, 1, 1] / found[:, 0, 1]) < 0.7


def test_a_solve_from_the_warm_start_can_move_on_to_another_query():
    scenario = from_paper()
    guess, seed = load_initialiser().start(draw := draw_of((scenario.sample(1), scenario)))
    other = 0.97 * guess.time, 1.5 * guess.price
    first, moved, fresh = (
        solve_from(draw, seed, guess),
        solve_from(draw, seed, guess, other),
        solve_from(draw, NO_SEED, other),
    )
    assert moved[0] == pytest.approx(fresh[0], rel=1e-5)
    assert moved[1] - first[1] < fresh[1]


@pytest.mark.parametrize("step", [1e-4, 3e-4, 1e-3])
def test_a_short_move_from_a_finished_solve_is_solved_to_its_gap(step):
    scenario = from_paper(ps_antennas=2, ap_antennas=3, k1=6e-3, k2=1, rate_req=4.5)
    for draw in (draw_of((scenario.sample(1, seed), scenario)) for seed in range(8)):
        guess, seed = load_initialiser().start(draw)
        other = guess.time * (1 + step), guess.price
        assert solve_from(draw, seed, guess, other)[0] == pytest.approx(solve_from(draw, NO_SEED, other)[0], rel=3e-6)


def test_a_start_from_noise_reaches_it_too():
    found = both_starts(Initialiser(random_tensors(3.0)), small_problems(30, seed=911, varied=0.5))
    np.testing.assert_allclose(found[:, 1, 0], found[:, 0, 0], rtol=1e-5)


@pytest.mark.parametrize(
    ("keys", "distorts"), [({}, (False, False)), ({"k1": 0.5, "k2": 1.6, "rate_req": 6}, (True, True))]
)
def test_the_start_knows_whether_distortion_matters(keys, distorts):
    scenario = from_paper(**keys)
    guess, seed = load_initialiser().start(draw := draw_of((scenario.sample(1), scenario)))
    assert hint_for(draw.conditions, draw.query(*guess), seed).distorts == distorts


@numba.njit
def decompose(matrix, vectors):
    diagonalise(matrix, vectors, len(matrix))


@pytest.mark.parametrize(("size", "rank"), [(1, 1), (2, 2), (4, 4), (4, 1), (9, 5), (3, 0)])
def test_jacobi_agrees_with_lapack(size, rank):
    factor = np.random.default_rng(size).normal(size=(size, rank, 2)) @ [1, 1j]
    matrix = factor @ factor.conj().T
    decompose(diagonal := matrix.copy(), vectors := np.empty_like(matrix))
    values = diagonal.diagonal().real
    np.testing.assert_allclose(np.sort(values), np.linalg.eigvalsh(matrix), atol=1e-10)
    np.testing.assert_allclose(vectors * values @ vectors.conj().T, matrix, atol=1e-6)
