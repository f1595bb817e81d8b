"""Serve two users, light up a sensing target, and keep quiet towards a neighbour. Draws the beam pattern."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import wpcn_torch as wpcn

ANTENNAS = 8
USERS, TARGET, NEIGHBOUR = [-40, 10], 45, -10  # degrees from broadside


def steering(degrees: np.ndarray | list[int]) -> np.ndarray:
    """A half-wavelength linear array, with 60 dB of path loss."""
    return 1e-3 * np.exp(1j * np.pi * np.outer(np.sin(np.radians(degrees)), np.arange(ANTENNAS)))


def received_dbm(result: wpcn.Result, degrees: np.ndarray | list[int]) -> np.ndarray:
    covariance, towards = result.w[0].T @ result.w[0].conj() + result.U[0], steering(degrees)
    return 10 * np.log10(np.einsum("ai,ij,aj->a", towards.conj(), covariance, towards).real) + 30


def main(out: Path = Path("out/sensing-beam.png")) -> np.ndarray:
    channels = wpcn.Channels(h=steering(USERS), p=steering([TARGET, NEIGHBOUR]))
    plain = wpcn.Scenario(preset="downlink", rate_req=5, noise_dbm=-80)
    sensing = plain.replace(bystander_min_dbm=[-55, -np.inf], bystander_max_dbm=[np.inf, -90])

    figure, angles = Figure(figsize=(7, 4), layout="constrained"), np.linspace(-90, 90, 721)
    axes = figure.subplots()
    for name, scenario in (("users alone", plain), ("with target and neighbour", sensing)):
        result = wpcn.solve(channels, scenario)
        axes.plot(angles, received_dbm(result, angles), label=f"{name}: {1e3 * result.energy[0]:.2f} mW")
    marks = [(angle, "user") for angle in USERS] + [(TARGET, "target"), (NEIGHBOUR, "neighbour")]
    for angle, name in marks:
        axes.axvline(angle, color="0.8", zorder=0)
        axes.annotate(name, (angle, 1.01), xycoords=("data", "axes fraction"), ha="center")
    axes.set(xlabel="Angle (degrees)", ylabel="Received power (dBm)", ylim=(-100, -50))
    axes.legend(loc="lower right")
    out.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(out, dpi=150)
    print(f"Drew {out}")
    return received_dbm(result, [TARGET, NEIGHBOUR])


if __name__ == "__main__":
    main()
