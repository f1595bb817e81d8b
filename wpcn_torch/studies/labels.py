"""How scenario keys, their values, a table's columns and curves are written on a plot."""

from typing import Any

from matplotlib.ticker import EngFormatter

from wpcn_torch.model.resuming import value_text
from wpcn_torch.studies.solver import OWN_METHOD, Curve

# The keys and columns that the manual has a symbol for: what they are, that symbol, and their unit.
_SYMBOLS = {
    "rate_req": ("Required rate", "R_k", "bit/s/Hz"),
    "rate_tol": ("Tolerated leakage", r"R_\mathrm{tol}", "bit/s/Hz"),
    "ps_antennas": ("Antennas", r"N_\mathrm{PS}", ""),
    "ap_antennas": ("Antennas", r"N_\mathrm{AP}", ""),
    "eve_antennas": ("Antennas", r"N_\mathrm{EV}", ""),
    "users": ("Users", "K", ""),
    "k1": ("Transmitter distortion", "k_1", r"$\mathrm{W}^{1-k_2}$"),
    "k2": ("Order of the distortion", "k_2", ""),
    "k3": ("Receiver distortion", "k_3", "%"),
    "csi_error": ("Eavesdropper's CSI error", r"\varepsilon", ""),
    "user_csi_error": ("Users' CSI error", r"\varepsilon_u", ""),
    "slot_s": ("Slot", "T", "s"),
    "noise_dbm": ("Noise", r"\sigma^2", "dBm"),
    "eve_noise_dbm": ("Eavesdropper's noise", r"\sigma^2_E", "dBm"),
    "jamming_residual": ("Residual artificial noise", r"\rho", ""),
    "eh_m": ("Harvester's saturation", "M", "W"),
    "eh_a": ("Harvester's slope", "a", "1/W"),
    "eh_b": ("Harvester's midpoint", "b", "W"),
    "pmax_ps_dbm": ("Power cap", r"P_\mathrm{max}^\mathrm{PS}", "dBm"),
    "pmax_ap_dbm": ("Power cap", r"P_\mathrm{max}^\mathrm{AP}", "dBm"),
    "tau_I_s": ("Charging time", r"\tau_\mathrm{I}", "s"),
    "tau_II_s": ("Transmission time", r"\tau_\mathrm{II}", "s"),
    "trace_V_w": ("Charging power", r"\mathrm{tr}\,\mathbf{V}", "W"),
    "trace_W_w": ("Beams' power", r"\Sigma_k\,\|\mathbf{w}_k\|^2", "W"),
    "trace_U_w": ("AP's artificial noise", r"\mathrm{tr}\,\mathbf{U}", "W"),
    "trace_Z_w": ("PS's artificial noise", r"\mathrm{tr}\,\mathbf{Z}", "W"),
    "bystander_min_dbm": ("Received power", r"P_\mathrm{min}", "dBm"),
    "residual_energy_j": ("Residual energy", r"E_\mathrm{res}", "J"),
}
_UNITS = {"dbm": "dBm", "dbi": "dBi", "db": "dB", "hz": "Hz", "w": "W", "j": "J", "m": "m", "s": "s"}
_WORDS = {"ps": "PS", "ap": "AP", "csi": "CSI", "eve": "eavesdropper", "eh": "harvester", "pmax": "power cap"}
_WORDS |= {"max": "maximum", "jam": "artificial noise"}
_SCHEMES = {"no-jamming": "No artificial noise", "matched": "Maximum-ratio transmission"}
_MEANS = ("power_", "paper_power", "tau_", "trace_", "secrecy_rate", "solves", "max_", "limit_")


def axis_label(keys: tuple[str, ...]) -> str:
    """For keys that move together."""
    name, unit = _written(keys)
    text = f"{_SYMBOLS[keys[0]][0]} {name}" if name.startswith("$") else name[0].upper() + name[1:]
    return f"{text} ({unit})" if unit else text


def column_label(name: str, statistic: str = "") -> str:
    """For a column of a sweep's tables. `statistic` goes before those that the summary gives as means."""
    bare = name.removeprefix("median_")
    statistic = "Median " if bare != name else statistic * name.startswith(_MEANS)
    text = "Power of Phase I and battery (dBm)" if bare == "paper_power_dbm" else axis_label((bare,))
    text = f"{axis_label((bare.removeprefix('limit_'),))} at its limit" if bare.startswith("limit_") else text
    text += " (bit/s/Hz)" if bare.endswith("_rate") else " (J)" if bare in ("energy", "lower_bound") else ""
    return statistic + (text[0].lower() + text[1:] if statistic and text[1].islower() else text)


def level_label(keys: tuple[str, ...], value: Any) -> str:
    (name, unit), plain = _written(keys), number(value)
    if plain is None or unit not in _UNITS.values():
        return f"{name} = {value_label(value)}"
    return f"{name} = {value_label(value)} {unit}" if "dB" in unit else f"{name} = {EngFormatter(unit)(plain)}"


def value_label(value: Any) -> str:
    if (plain := number(value)) is None:
        return value_text(value).replace("-", "−")
    digits, _, exponent = f"{plain:g}".partition("e")
    return rf"${digits}\cdot 10^{{{int(exponent)}}}$".replace(r"$1\cdot", "$") if exponent else digits.replace("-", "−")


def curve_label(curve: Curve, with_method: bool) -> str:
    if curve.method == OWN_METHOD:
        return curve.scheme.replace("$", r"\$")
    scheme = _SCHEMES.get(curve.scheme, curve.scheme.replace("-", " ").capitalize())
    return f"{scheme} ({curve.method})" if with_method else scheme


def number(value: Any) -> float | None:
    """The value as a finite number; None for a list, a word or an infinity."""
    try:
        plain = float(value_text(value))
    except ValueError:
        return None
    return plain if abs(plain) < float("inf") else None


def _written(keys: tuple[str, ...]) -> tuple[str, str]:
    """The keys as symbols or in words, and their unit."""
    names = []
    for key in keys:
        *words, last = key.split("_")
        unit = _UNITS.get(last, "") if words else ""
        names.append(" ".join(_WORDS.get(word, word) for word in (words if unit else [*words, last])))
        if key in _SYMBOLS:
            names[-1], unit = f"${_SYMBOLS[key][1]}$", _SYMBOLS[key][2]
    return " = ".join(names), unit
