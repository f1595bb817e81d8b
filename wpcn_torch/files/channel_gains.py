"""Path gains of given channels, and signs that they are not linear amplitude gains."""

from collections.abc import Collection, Mapping

import numpy as np

# A radio link loses more than this even at a wavelength's distance, whereas normalised fading averages 0 dB.
_NORMALISED_ABOVE_DB = -10.0


@np.errstate(divide="ignore")
def gains_db(link: np.ndarray) -> np.ndarray:
    """The mean power gain between one pair of antennas: over all draws, in the weakest, and in the strongest."""
    gains = np.mean(np.abs(link) ** 2, axis=tuple(range(1, link.ndim)))
    return np.asarray(10 * np.log10([gains.mean(), gains.min(), gains.max()]))


def unit_doubts(links: Mapping[str, np.ndarray], scalable: Collection[str] = ()) -> list[str]:
    """Say which links look as if in dB, and which look normalised, apart from the `scalable`."""
    doubts, in_db = [], [name for name, link in links.items() if link.size and _looks_in_db(link)]
    gains = {name: gains_db(link)[0] for name, link in links.items() if link.size and name not in (*scalable, *in_db)}
    if in_db:
        doubts.append(f"the gains of {', '.join(in_db)} look as if in dB. Give linear amplitudes, with their phases")
    if strong := [f"{name} ({gain:+.1f} dB)" for name, gain in gains.items() if gain > _NORMALISED_ABOVE_DB]:
        remedy = "" if strong[0].startswith("L") else ", unless noise_dbm is scaled to match"
        doubts.append(f"the gains of {', '.join(strong)} look normalised. They must include the path loss{remedy}")
    return doubts


def _looks_in_db(link: np.ndarray) -> bool:
    """Real, of one sign, and mostly from 10 to 400."""
    one_sign = not link.imag.any() and not link.real.min() < 0 < link.real.max()
    return bool(one_sign and np.median(np.abs(link)) >= 10 and np.abs(link).max() <= 400)
