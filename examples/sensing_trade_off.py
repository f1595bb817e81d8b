"""Integrated sensing and communication: the most power that reaches a target, against the rate of three users.

Two access points of four antennas transmit together, and each has its own power cap. The target is a bystander, so the
sensing gain is the limit of `bystander_min_dbm`. Zero-forcing gives it up sooner as the rate grows.
"""

from pathlib import Path

import wpcn_torch as wpcn


def main(count: int = 100, out: Path = Path("out/sensing-trade-off")) -> list[dict]:
    scenario = wpcn.Scenario(
        preset="downlink",
        users=3,
        eavesdroppers=0,
        bystanders=1,
        ap_antennas=8,
        ap_groups=[4, 4],
        group_pmax_ap_dbm=-20,
    )
    rows = wpcn.sweep(
        scenario,
        vary={"rate_req": [1, 2, 3, 4, 5, 6, 7]},
        schemes=["optimal", "zero-forcing"],
        common_across="rate_req",
        compute="limit_bystander_min_dbm",
        count=count,
        out=out,
        plot=False,
    )
    wpcn.plot_sweep(out, y="limit_bystander_min_dbm", plain=True)
    print(f"Drew {out}/sweep-limit_bystander_min_dbm.png")
    return rows


if __name__ == "__main__":
    main()
