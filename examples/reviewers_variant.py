"""The paper as a reviewer would have it: two noisy eavesdroppers, uncertain users, and a harvester with a turn-on."""

from pathlib import Path

import wpcn_torch as wpcn


def main(count: int = 200, out: Path = Path("out/reviewers-variant")) -> list[dict]:
    scenario = wpcn.Scenario(
        rate_req=4,
        eavesdroppers=2,
        eve_noise_dbm=-110,
        jamming_residual=0.01,
        antenna_pmax_ps_dbm=22,
        eh_input_w=[5e-5, 1e-3, 5e-3, 2e-2],
        eh_output_w=[0, 4e-4, 2.8e-3, 8e-3],
    )
    vary = {"ap_eve_distance_m": [30, 100, 300, 1000, 3000], "user_csi_error": [0, 1e-3]}
    rows = wpcn.sweep(scenario, vary=vary, count=count, out=out)
    print(f"Drew {out}/sweep-power.png and {out}/sweep-outage.png")
    return rows


if __name__ == "__main__":
    main()
