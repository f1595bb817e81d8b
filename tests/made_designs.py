"""Valid designs and results, made without a solver."""

import numpy as np
from presets import from_paper

import wpcn_torch as wpcn
from wpcn_torch.model.result import ARRAYS

SCENARIO = from_paper(rate_req=2, rate_tol=1)


def zero_forcing(channels, scenario=SCENARIO):
    """Beams that give each user an SNR of 10, with generous isotropic charging and jamming."""
    w = np.linalg.pinv(channels.h.conj()).transpose(0, 2, 1) * np.sqrt(10 * scenario.noise_w)
    beam_power = (np.abs(w) ** 2).sum(axis=(1, 2))[:, None, None]
    ps, ap = np.eye(channels.ps_antennas), np.eye(channels.ap_antennas)
    V = np.broadcast_to(0.02 * ps, (len(channels), *ps.shape))
    return wpcn.Design(tau=(0.2, 0.7), w=w, V=V, U=2 * beam_power * ap, Z=beam_power * ps)


def changed(design, **parts):
    return wpcn.Design(**{name: getattr(design, name) for name in ("tau", "w", "V", "U", "Z")} | parts)


def as_result(channels, design, scenario=SCENARIO, **fields):
    report, draws = wpcn.audit(channels, scenario, design), len(channels)
    content = {
        name: np.zeros(draws, int if name in ("solves", "iterations", "fallbacks") else float) for name in ARRAYS
    }
    content |= {name: getattr(source, name) for source in (report, design) for name in ARRAYS if hasattr(source, name)}
    content |= {
        "status": np.where(report.holds, "feasible", "failed"),
        "price_rate": np.zeros_like(report.rate),
        "lower_bound": np.full(draws, np.nan),
        "history": np.zeros((draws, 0)),
    }
    metadata = {"method": "grid", "engine": "native", "scheme": "optimal", "channels_hash": channels.digest()}
    return wpcn.Result(scenario=scenario, **(content | metadata | fields))
