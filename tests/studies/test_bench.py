"""The benchmark runs and reports; how fast anything is, is never a test."""

import csv
import math

import pytest
from queries import objective, transmission

from wpcn_torch.engines.conic.peer import in_span, solver_seconds
from wpcn_torch.engines.native import NativeEngine


def test_quick_parts(run_cli, tmp_path):
    parts = [word for part in ("paper", "mix", "breakdown", "huge") for word in ("--only", part)]
    ran = run_cli("bench", "--quick", *parts, "--out", tmp_path / "b.csv")
    with open(tmp_path / "b.csv", encoding="utf-8-sig") as file:
        values = {row["figure"]: float(row["value"]) for row in csv.DictReader(file)}
    assert ran.status == 0
    assert all(name in ran.out and math.isfinite(value) for name, value in values.items())
    batch = {name.partition(": ")[2]: value for name, value in values.items() if name.startswith("paper, in a batch")}
    for peer in ("Clarabel", "Clarabel in the span"):
        assert batch[f"speed-up over {peer}"] == pytest.approx(batch[f"{peer}, one SDP"] / batch["fast, whole"])
    assert values["Newton steps a draw"] > 1
    assert "32 antennas a side, 4 users: peak memory" in values


def test_a_peer_is_timed_only_where_it_reaches_the_optimum():
    conditions, query = transmission(ap_antennas=5, k1=1e-3, k2=1)
    optimum = objective(NativeEngine(conditions), query)
    assert solver_seconds(conditions, query, optimum, "CLARABEL") > 0
    assert in_span(conditions).ap == 4
    assert math.isnan(solver_seconds(in_span(conditions), query, optimum, "CLARABEL"))  # distortion matters here


def test_an_unknown_part(run_cli):
    ran = run_cli("bench", "--only", "papr")
    assert (ran.status, ran.out) == (2, "")
    assert "'paper'" in ran.err
