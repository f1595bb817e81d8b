"""A direct search for the worst eavesdropper. It uses no duality, so it can only understate what the audit bounds."""

import numpy as np
from scipy.optimize import minimize


def sinr_at(G, E, w, ap_noise, ps_noise):
    seen = G.conj().T @ w
    return (seen.conj() @ np.linalg.solve(G.conj().T @ ap_noise @ G + E.conj().T @ ps_noise @ E, seen)).real


def worst_sinr(G, E, w, ap_noise, ps_noise, error, starts=4, seed=0, noise=0.0):
    """Climb the SINR over the two balls of channel errors, from several random starts."""
    rng = np.random.default_rng(seed)
    radii = [np.sqrt(error) * np.linalg.norm(channel) for channel in (G, E)]

    def loss(x):
        # y ↦ sin‖y‖·y/‖y‖ covers the closed unit ball, smoothly.
        parts = np.split(x.view(complex), [G.size])
        norms = [np.linalg.norm(part) for part in parts]
        true = [
            channel + radius * np.sin(norm) / norm * part.reshape(channel.shape)
            for channel, radius, norm, part in zip((G, E), radii, norms, parts, strict=True)
        ]
        seen = true[0].conj().T @ w
        jamming = true[0].conj().T @ ap_noise @ true[0] + true[1].conj().T @ ps_noise @ true[1]
        u = np.linalg.solve(jamming + noise * np.eye(len(seen)), seen)
        sinr = (seen.conj() @ u).real
        pulls = (w - ap_noise @ true[0] @ u, -ps_noise @ true[1] @ u)
        gradient = []
        for pull, radius, norm, part in zip(pulls, radii, norms, parts, strict=True):
            outer, unit = 2 * radius * np.outer(pull, u.conj()).ravel() / sinr, part / norm
            radial = np.vdot(unit, outer).real * unit
            gradient.append(np.cos(norm) * radial + np.sin(norm) / norm * (outer - radial))
        return -np.log(sinr) / scale, -np.concatenate(gradient).view(float) / scale

    scale = min(1.0, 10 * np.sqrt(error))
    size = 2 * (G.size + E.size)
    options = {"ftol": 1e-16, "gtol": 1e-10, "maxiter": 1000, "maxcor": 30}
    ends = [
        minimize(loss, rng.normal(size=size) * np.sqrt(2 / size), jac=True, method="L-BFGS-B", options=options).fun
        for _ in range(starts)
    ]
    return np.exp(-min(ends) * scale)
