"""Where the exact problem sits on a knife edge, and what the statement does so that a design survives rounding."""

from types import ModuleType
from typing import Any

import numpy as np

from wpcn_torch.linalg.elementwise import constant
from wpcn_torch.model.problem import Problems

# With exact knowledge of a noiseless eavesdropper the jamming would be singular, and rounding would leak without bound.
LEAST_CSI_ERROR = 1e-10
_HIDDEN_SHARE = 1e-6  # that margin is at most this share of rate_tol, since hiding it takes the share of each beam
# Of a user's own signal: beams in double precision cannot null one another more deeply.
ROUNDING_LEAK = 1e-29
ROUNDING_NULL = 1e-30  # likewise, of all that another's beam could send to a user or a bystander
# Of a covariance's whole power: in double precision it cannot spare a user or a bystander more.
ROUNDING_JAM = 1e-15
_SHARP_ERROR = 1e-8  # below it the margin above could swamp the eavesdropper's weak combiners
_DEAF = 1e-13  # an amplitude this far below the strongest is rounding
_UNHEARD = 1e-13  # of E over G: no solve would jam with the PS, yet it would seem to cover some combiners
_FAINTEST = 1e-10  # a weaker amplitude is known too roughly to be raised in full
_COARSE = 2.0**31 * (1 + 1j)  # adding and removing it leaves 22 bits of a number below 1, whose products add exactly


def audible(G: Any, E: Any, xp: ModuleType) -> Any:
    """E, or zero for each eavesdropper at which it is mere rounding beside G."""
    peaks = [np.abs(constant(link)).max(axis=(2, 3), keepdims=True, initial=0.0) for link in (G, E)]
    unheard = (peaks[1] > 0) & (peaks[1] < _UNHEARD * peaks[0])
    return E * xp.asarray(~unheard) if unheard.any() else E


def guarded_balls(
    problems: Problems, listeners: Any, gains: Any, noise: Any, margins: bool, xp: ModuleType
) -> tuple[Any, Any]:
    """Return the eavesdroppers' channels and radii, with the margin for exact knowledge.

    Without noise, any invertible mix of an eavesdropper's antennas hears the same. So where the error is tiny the
    combiners are first evened out, and those that hear nothing go, which keeps the margin small beside each.
    """
    error, ap = problems.numbers["csi_error"][:, None], problems.links["h"].shape[2]
    share, noiseless = error[..., None, None], constant(noise) == 0
    least = (_least_error(problems) * margins * (noiseless | problems.restriction.cautious))[..., None, None]
    if (sharp := noiseless & (constant(error) < _SHARP_ERROR)).any():
        exact = sharp & (constant(error) == 0)
        mix, raised, room = _evening(constant(listeners), ap, constant(gains), sharp, exact)
        heard = np.repeat(room > 0, (ap, listeners.shape[3] - ap), axis=3)
        listeners = xp.asarray(mix) @ listeners * xp.asarray(heard)
        share, least = share * xp.asarray(raised[..., None] ** 2), least * room
    # Added as a constant, so that the slope in the error is that at the margin.
    return listeners, (share + xp.asarray(np.maximum(least - constant(share), 0.0))) * gains


def _least_error(problems: Problems) -> Any:
    """The ε that stands for exact knowledge of the eavesdropper: (draw, 1)."""
    tolerated = constant(problems.numbers["rate_tol"])
    shares = np.where((tolerated > 0) & (not problems.restriction.cautious), _HIDDEN_SHARE * tolerated, np.inf)
    return shares.min(axis=1, initial=LEAST_CSI_ERROR, keepdims=True)


def _evening(listeners: Any, ap: int, gains: Any, chosen: Any, exact: Any) -> tuple[Any, Any, Any]:
    """The mix of each `chosen` eavesdropper's antennas, how far it raises each combiner, and each one's margin.

    Under `exact` knowledge both links are made orthogonal, and a combiner's margin follows what it hears of each.
    """
    gain, width = np.repeat(gains, (ap, listeners.shape[3] - ap), axis=3), listeners.shape[2]
    unit = listeners / np.sqrt(np.where(gain > 0, gain, 1.0))
    combiners, strengths, _ = np.linalg.svd(unit)
    strengths = np.pad(strengths, ((0, 0), (0, 0), (0, width - strengths.shape[2])))
    strengths = strengths / np.maximum(strengths[..., :1], 1e-300)
    deaf = (strengths <= _DEAF) & exact[..., None]
    raised = np.where(chosen[..., None], np.where(deaf, 0.0, 1 / np.maximum(strengths, _FAINTEST)), 1.0)
    mix = np.where(chosen[..., None, None], raised[..., None] * combiners.conj().mT, np.eye(width))
    # A marker on each deaf combiner keeps it from mixing with one that hears only the PS.
    marked = np.concatenate([(mix @ unit)[..., :ap], 9.0 * deaf[..., None] * np.eye(width)], axis=3)
    mix = np.where(exact[..., None, None], np.linalg.svd(marked)[0].conj().mT @ mix, mix)
    power, size = np.abs(mix @ unit) ** 2, (np.abs(mix) ** 2).sum(axis=3, keepdims=True)
    heard = np.stack([power[..., :ap].sum(axis=3), power[..., ap:].sum(axis=3)], axis=3)
    room = np.where(heard > _DEAF**2 * np.maximum(size, 1.0), np.maximum(heard, _FAINTEST**2 * size), 0.0)
    return mix, raised, np.where(exact[..., None, None], room, 1.0)


def nulling(problems: Problems) -> Any:
    """(draw, user): the beams that an exactly known eavesdropper must not hear at all."""
    links, numbers, restriction = problems
    unhidden = (constant(numbers["eve_noise_dbm"]) == -np.inf) & (not restriction.jamming)
    forbidden = (constant(numbers["rate_tol"]) == 0) | unhidden[:, None]
    return forbidden & (constant(numbers["csi_error"]) == 0)[:, None] & (links["G"].shape[1] > 0)


def beam_spaces(problems: Problems, xp: ModuleType) -> Any:
    """`Conditions.spaces`: a baseline's directions, and for a nulling beam, what no eavesdropper hears."""
    links, _, restriction = problems
    (draws, users, ap), G = links["h"].shape, links["G"]
    nulls = nulling(problems)[..., None, None]
    if restriction.directions is None and not nulls.any():
        return xp.zeros((draws, 0, ap, ap), dtype=xp.complex128)
    spaces = xp.tile(xp.eye(ap, dtype=xp.complex128), (draws, users, 1, 1))
    if restriction.directions is not None:
        along = _unit(restriction.directions, (2,), xp)
        spaces = along[..., :, None] * along[..., None, :].conj()
    if not nulls.any():
        return spaces
    heard = _projector(G, xp)[:, None] * xp.asarray(nulls)
    if restriction.directions is None:
        return spaces - heard
    return spaces * xp.asarray(np.linalg.norm(constant(heard @ spaces), axis=(2, 3), keepdims=True) <= _DEAF)


def _projector(G: Any, xp: ModuleType) -> Any:
    """On all that the eavesdroppers hear. The pseudo-inverse gives its slope, but would blur its value."""
    vectors, strengths, _ = np.linalg.svd(_side_by_side(_heard_directions(constant(G))), full_matrices=False)
    vectors = vectors * (strengths > _DEAF * strengths[..., :1])[..., None, :]
    columns = _side_by_side(_unit(G, (2, 3), xp))
    with_slope = columns @ xp.linalg.pinv(columns, rtol=_DEAF)
    return with_slope - xp.asarray(constant(with_slope)) + xp.asarray(vectors @ vectors.conj().mT)


def _heard_directions(G: Any) -> Any:
    """Unit columns that span each G. A faint combiner hears a difference, so it is worked out with 22 more bits."""
    exponent = np.frexp(np.abs(G).max(axis=(2, 3), keepdims=True))[1]
    G = np.ldexp(G.real, -exponent) + 1j * np.ldexp(G.imag, -exponent)
    _, strengths, combiners = np.linalg.svd(G, full_matrices=False)
    combiners = combiners.conj().mT * (strengths > _DEAF * strengths[..., :1])[..., None, :]
    left, right = (G + _COARSE) - _COARSE, (combiners + _COARSE) - _COARSE
    return _unit(left @ right + (left @ (combiners - right) + (G - left) @ combiners), (2,), np)


def _side_by_side(G: Any) -> Any:
    return G.mT.reshape(len(G), -1, G.shape[2]).mT


def _unit(array: Any, axes: tuple[int, ...], xp: ModuleType) -> Any:
    power = (array.real**2 + array.imag**2).sum(axes, keepdims=True)
    return array / xp.where(power > 0, power, 1.0) ** 0.5
