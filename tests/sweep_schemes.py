"""Users' schemes for the tests of sweeps. They load by name (FILE.py:FUNCTION) as well as by import."""

import os
import signal

import numpy as np

import wpcn_torch as wpcn

CALLS = []


def optimum(channels, scenario):
    return wpcn.solve(channels, scenario).design


def changed(design, **parts):
    return wpcn.Design(**{name: getattr(design, name) for name in ("tau", "w", "V", "U", "Z")} | parts)


def quiet(channels, scenario):
    """Half the beams' amplitude, which breaks the rate."""
    design = optimum(channels, scenario)
    return changed(design, w=design.w / 2)


def unjammed(channels, scenario):
    """A tenth of the jamming, which breaks secrecy."""
    design = optimum(channels, scenario)
    return changed(design, U=design.U / 10, Z=design.Z / 10)


def picky(channels, scenario):
    """The optimum, but only on the draws that `easy` accepts."""
    design = optimum(channels, scenario)
    return changed(design, tau=np.where(easy(channels)[:, None], design.tau, np.nan))


def easy(channels):
    return np.linalg.norm(channels.h[:, 0], axis=1) > np.linalg.norm(channels.h[:, 1], axis=1)


def mortal(channels, scenario):
    """The optimum, in a process that is killed at the call that DIE_AT_CALL numbers."""
    CALLS.append(len(channels))
    if len(CALLS) >= float(os.environ.get("DIE_AT_CALL", "inf")):
        os.kill(os.getpid(), signal.SIGKILL)
    return optimum(channels, scenario)


def gain(channels, scenario, scheme):
    return np.abs(channels.h[:, 0, 0])
