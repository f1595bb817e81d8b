"""A secure downlink against its baselines: one access point on mains power, and an eavesdropper known only roughly.

Without artificial noise, a beam must stay out of every channel that the eavesdropper may have. That soon becomes
impossible, so `no-jamming` leaves the power plot, and its outage rises to 100%.
"""

from pathlib import Path

import wpcn_torch as wpcn


def main(count: int = 200, out: Path = Path("out/secure-downlink")) -> list[dict]:
    scenario = wpcn.Scenario(
        preset="downlink", users=3, ap_antennas=8, eve_noise_dbm=-100, csi_error=0.05, rate_tol=0.5, pmax_ap_dbm=10
    )
    rows = wpcn.sweep(
        scenario,
        vary={"rate_req": [1, 2, 3, 4, 5]},
        schemes=["optimal", "zero-forcing", "no-jamming"],
        count=count,
        out=out,
    )
    print(f"Drew {out}/sweep-power.png and {out}/sweep-outage.png")
    return rows


if __name__ == "__main__":
    main()
