"""Unit conversions and path loss."""

from typing import Any

import numpy as np

SPEED_OF_LIGHT = 299_792_458.0


def dbm_to_watts(dbm: Any) -> Any:
    return 10.0 ** ((dbm - 30.0) / 10.0)


def watts_to_dbm(watts: Any) -> Any:
    """Convert watts to dBm; zero gives −inf."""
    with np.errstate(divide="ignore"):
        return 10.0 * np.log10(watts) + 30.0


def path_gain(distance_m: Any, exponent: float, carrier_hz: float, breakpoint_m: float) -> Any:
    """The power gain between isotropic antennas: free space up to the breakpoint, then the link's exponent."""
    near = np.minimum(distance_m, breakpoint_m)
    return (SPEED_OF_LIGHT / (4.0 * np.pi * carrier_hz * near)) ** 2 * (near / distance_m) ** exponent
