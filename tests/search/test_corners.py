"""One draw of the stress test for each kind of corner that it has found."""

import pytest
import stress

PLAIN = {
    "E is 1e270 times G": 501,
    "the network's guess is of another scale": 595,
    "nearly free jamming from fewer antennas than the eavesdropper has": 400,
    "only a very faint PS can jam some combiners": 725,
    "infeasible, with a residual on the balls' multipliers": 610,
    "beams null an eavesdropper with nearly parallel antennas": 1043,
    "one beam is below the rounding of the others' jamming": 1019,
    "a warm start leaves a row far more room than its slack says": 100063,
    "the beams shrink to below the rounding of their start": 100466,
}
WIDER = {
    "the eavesdropper's noise overflows when G is scaled up": 58,
    "the antennas' caps leave the start 1e-13 of the jamming it needs": 353,
    "infeasible through distortion, with no cap": 535,
    "an uncapped PS has to spare bystanders": 764,
    "a bystander needs 1e30 times what the users do": 234,
    "no jamming, and an eavesdropper with almost no noise": 1275,
    "the antennas' caps are far below what the rates need": 100696,
    "the bracket creeps towards a steep far end": 1879,
}


@pytest.mark.parametrize("kind", PLAIN | WIDER)
def test_every_answer_holds_and_none_refutes_another(kind):
    assert stress.examine((PLAIN | WIDER)[kind], wider=kind in WIDER).faults == []


def test_jamming_of_1e8_times_the_beams_is_solved_and_admits_the_room_kept_for_rounding():
    faults = stress.examine(435).faults
    assert faults
    assert all("is feasible: at so small a rate_tol" in fault for fault in faults)
