"""Path gains of given channels, and signs that they are not linear amplitude gains."""

from collections.abc import Collection, Mapping

import numpy as np

# A radio link loses more than this even at a wavelength's distance, whereas normalised fading averages 0 dB.
NORMALISED_ABOVE_DB = -10.0
_DECIBEL_RANGE = (10.0, 400.0)


def path_gains(link: np.ndarray) -> np.ndarray:
    """Each draw's mean power gain between one pair of antennas."""
    return np.mean(np.abs(link) ** 2, axis=tuple(range(1, link.ndim)))


def decibels(gain: np.ndarray | float) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.asarray(10 * np.log10(gain))


def unit_doubts(links: Mapping[str, np.ndarray], scalable: Collection[str] = ()) -> list[str]:
    """Say which links look as if in dB, and which look normalised, apart from the `scalable`."""
    in_db = [name for name, link in links.items() if _looks_in_db(link)]
    gains = {name: float(decibels(path_gains(link).mean())) for name, link in links.items() if name not in scalable}
    strong = [link for link, gain in gains.items() if gain > NORMALISED_ABOVE_DB and link not in in_db]
    doubts = []
    if in_db:
        doubts.append(
            f"the gains of {', '.join(in_db)} look as if in dB: they are real, of one sign and large. "
            "They must be linear amplitudes: 10^(dB/20), times the phase"
        )
    if strong:
        listed = ", ".join(f"{link} ({gains[link]:+.1f} dB)" for link in strong)
        remedy = "" if "L" in strong else ", unless noise_dbm is scaled to match"
        doubts.append(f"the gains of {listed} look normalised. They must include the path loss{remedy}")
    return doubts


def _looks_in_db(link: np.ndarray) -> bool:
    if link.imag.any() or not link.real.any() or link.real.min() < 0 < link.real.max():
        return False
    sizes = np.abs(link.real)
    return bool(np.median(sizes) >= _DECIBEL_RANGE[0] and sizes.max() <= _DECIBEL_RANGE[1])
