"""A secure downlink against its baselines: one access point on mains power, and an eavesdropper known only roughly."""

from pathlib import Path

import wpcn_torch as wpcn


def main(count: int = 200, out: Path = Path("out/secure-downlink")) -> list[dict]:
    scenario = wpcn.Scenario(preset="downlink", users=3, eve_noise_dbm=-90, rate_tol=0.5, pmax_ap_dbm=10)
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
