"""Links that leave the eavesdropper a faint or dead combiner, as a ray tracer's do in free space."""

import known_cases
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wpcn_torch as wpcn
from wpcn_torch.verify.inputs import room_for
from wpcn_torch.verify.leakage import overhear

ERRORS = [4, 1, 0.3, *(10.0**-power for power in [*range(1, 34), 40, 50, 100, 300]), 0]
ACCURACY = 2e-8


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def one_ray(link):
    return np.outer(link[:, 0], np.exp(1j * np.arange(link.shape[1])))


SHAPES = {
    "fading": lambda link: link,
    "one ray": one_ray,
    "single precision": lambda link: one_ray(link).astype(np.complex64).astype(complex),
    "faint second ray": lambda link: one_ray(link) + 1e-5 * link,
    "collinear": lambda link: link[:, [*range(link.shape[1] - 1), 0]],
    "dead antenna": lambda link: link * (np.arange(link.shape[1]) > 0),
    "real": lambda link: link.real + 0j,
    "weak": lambda link: 1e-12 * link,
    "very weak": lambda link: 1e-200 * link,
    "zero": lambda link: 0 * link,
}


def problem(seed, shapes, sizes, ranks, imbalance):
    rng = np.random.default_rng(seed)
    ap, ps, eve = sizes
    G, E = (SHAPES[shape](gaussian(rng, size, eve)) for shape, size in zip(shapes, (ap, ps), strict=True))
    # Whole numbers make the covariances' ranks exact.
    roots = [np.round(8 * gaussian(rng, size, rank)) for size, rank in zip((ap, ps), ranks, strict=True)]
    U, Z = (root @ root.conj().T for root in roots)
    return G, E, gaussian(rng, 2, ap), U * 2.0**imbalance, Z


def audited(G, E, w, U, Z, error, noise=0.0):
    out = np.empty(len(w))
    room = room_for(len(G), len(E), G.shape[1], len(w))
    overhear(*map(np.ascontiguousarray, (G, E, w, U, Z)), float(error), noise, room, out)
    return out


def exact(G, E, w, U, Z):
    """The SINR at the estimates, with 120 digits."""
    with mpmath.workdps(120):
        G, E, U, Z, beams = (mpmath.matrix(part.tolist()) for part in (G, E, U, Z, w.T))
        seen = G.H * beams
        sinr = seen.H * (G.H * U * G + E.H * Z * E) ** -1 * seen
        return np.array([float(sinr[user, user].real) for user in range(len(w))])


@settings(max_examples=200)
@given(
    seed=st.integers(0, 2**32),
    shapes=st.tuples(*[st.sampled_from(list(SHAPES))] * 2),
    sizes=st.tuples(st.integers(1, 6), st.integers(1, 6), st.integers(1, 4)),
    ranks=st.tuples(st.integers(0, 8), st.integers(0, 8)),
    imbalance=st.sampled_from([0, -10, 10, -40, 40, -83, 83]),
    noise=st.sampled_from([0.0, 0.0, 1e-20, 1e-6, 100.0]),
)
def test_leakage_never_rises_as_the_error_shrinks(seed, shapes, sizes, ranks, imbalance, noise):
    parts = problem(seed, shapes, sizes, ranks, imbalance)
    sinr = np.array([audited(*parts, error, noise) for error in ERRORS])
    assert (sinr[1:] <= np.minimum.accumulate(sinr)[:-1] * (1 + ACCURACY) + 1e-40).all()


@pytest.mark.parametrize(
    ("shapes", "ranks", "imbalance"),
    [
        (("single precision", "single precision"), (6, 6), 0),
        (("single precision", "single precision"), (0, 2), 0),
        (("single precision", "zero"), (6, 0), 0),
        (("fading", "single precision"), (0, 6), 0),
        (("faint second ray", "faint second ray"), (1, 1), 0),
        (("single precision", "fading"), (6, 6), 60),
        (("fading", "weak"), (1, 6), 0),
        (("fading", "fading"), (6, 1), -90),
        (("real", "collinear"), (6, 6), -83),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_tiny_errors_and_huge_sinrs_are_accurate(seed, shapes, ranks, imbalance):
    parts = problem(seed, shapes, (5, 4, 2), ranks, imbalance)
    for error in (0, 1e-55):
        excess = audited(*parts, error) / exact(*parts) - 1
        assert (excess > -1e-11).all()
        assert (excess < ACCURACY).all()


@pytest.mark.parametrize("error", [0, 1e-12, 0.01])
@pytest.mark.parametrize("scale", [1e-290, 1e-170, 1e40])
def test_an_eavesdropper_without_noise_hears_as_well_from_any_distance(error, scale):
    G, E, *design = problem(0, ("fading", "fading"), (4, 4, 2), (1, 4), 0)
    assert audited(scale * G, scale * E, *design, error) == pytest.approx(audited(G, E, *design, error), rel=ACCURACY)


@pytest.mark.parametrize("name", ["one-ray-exact", "nearly-one-ray"])
def test_a_design_for_a_larger_error_holds_for_every_smaller_one(name):
    case = known_cases.load(f"faults/{name}")
    result = wpcn.solve(case.channels, case.scenario.replace(csi_error=0.01))
    for error in ERRORS[ERRORS.index(0.01) :]:
        assert wpcn.audit(case.channels, case.scenario.replace(csi_error=error), result).holds[0]
