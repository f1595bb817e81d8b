"""The manual's names, symbols and units of the scenario's keys, for messages and for the axes of plots."""

# Key → what it is, and its symbol in TeX.
SYMBOLS = {
    "rate_req": ("Required rate", "R_k"),
    "rate_tol": ("Tolerated leakage", r"R_\mathrm{tol}"),
    "ps_antennas": ("Antennas", r"N_\mathrm{PS}"),
    "ap_antennas": ("Antennas", r"N_\mathrm{AP}"),
    "eve_antennas": ("Antennas", r"N_\mathrm{EV}"),
    "users": ("Users", "K"),
    "k1": ("Transmitter distortion", "k_1"),
    "k2": ("Order of the distortion", "k_2"),
    "k3": ("Receiver distortion", "k_3"),
    "csi_error": ("Eavesdropper's CSI error", r"\varepsilon"),
    "user_csi_error": ("Users' CSI error", r"\varepsilon_u"),
    "slot_s": ("Slot", "T"),
    "noise_dbm": ("Noise", r"\sigma^2"),
    "eve_noise_dbm": ("Eavesdropper's noise", r"\sigma^2_E"),
    "jamming_residual": ("Residual artificial noise", r"\rho"),
    "eh_m": ("Harvester's saturation", "M"),
    "eh_a": ("Harvester's slope", "a"),
    "eh_b": ("Harvester's midpoint", "b"),
    "pmax_ps_dbm": ("Power cap", r"P_\mathrm{max}^\mathrm{PS}"),
    "pmax_ap_dbm": ("Power cap", r"P_\mathrm{max}^\mathrm{AP}"),
    "bystander_min_dbm": ("Received power", r"P_\mathrm{min}"),
    "residual_energy_j": ("Residual energy", r"E_\mathrm{res}"),
}
SUFFIXES = {"dbm": "dBm", "dbi": "dBi", "db": "dB", "hz": "Hz", "w": "W", "j": "J", "m": "m", "s": "s"}
_UNITS = {"eh_m": "W", "eh_a": "1/W", "eh_b": "W", "k3": "%", "energy": "J", "lower_bound": "J"}


def unit_of(name: str) -> str:
    """The unit of a key, or of a column of a sweep. Empty for a plain number."""
    is_rate = name in ("rate_req", "rate_tol") or name.endswith("_rate")
    return "bit/s/Hz" if is_rate else _UNITS.get(name) or SUFFIXES.get(name.rpartition("_")[2], "")
