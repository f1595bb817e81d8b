"""The highest secrecy rate of a MISO wiretap channel against the transmit power, with and without artificial noise.

Three eavesdroppers have two antennas each, so no beam from five antennas can avoid them all. Beamforming alone then
levels off, while with artificial noise the secrecy rate keeps growing.
"""

from pathlib import Path

import wpcn_torch as wpcn


def main(count: int = 100, out: Path = Path("out/secrecy-rate")) -> list[dict]:
    scenario = wpcn.Scenario(
        preset="downlink", users=1, ap_antennas=5, eavesdroppers=3, ap_eve_distance_m=50, csi_error=0
    )
    rows = wpcn.sweep(
        scenario,
        vary={"pmax_ap_dbm": [-45, -40, -35, -30, -25, -20, -15]},
        schemes=["optimal", "no-jamming"],
        compute="max_secrecy_rate",
        count=count,
        out=out,
        plot=False,
    )
    wpcn.plot_sweep(out, y="max_secrecy_rate", plain=True)
    print(f"Drew {out}/sweep-max_secrecy_rate.png")
    return rows


if __name__ == "__main__":
    main()
