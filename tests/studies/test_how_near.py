"""A case with neither a point nor a proof says how much was carried, and how much is too much."""

import pytest

import gaspyomo as gp
from tests.cases import PLAIN, arc, network


def undecided():
    """Proofs do not know `unit_flow_min`, which rules out 100 kg/s here. They do know that 108 is the most."""
    stations = [
        arc("in", "out", id="small", type="plain", flow_max=90, modes=["active", "closed"]),
        arc("in", "out", id="large", type="plain", flow_max=18, unit_flow_min=30, modes=["active", "closed"]),
    ]
    return network(compressor_types=[PLAIN], stations=stations)


def test_a_solve_says_it_and_its_file_keeps_it(tmp_path):
    result = gp.solve(undecided())
    result.save(tmp_path / "result.json")
    for diagnosis in (result.diagnosis, gp.read_result(tmp_path / "result.json").diagnosis):
        assert (diagnosis.status, diagnosis.too_much) == ("unknown", 1.1)
        assert diagnosis.carried == pytest.approx(0.9, abs=2e-3) and diagnosis.carried <= 0.9
    line = "89.9 % of the nomination was carried; 110 % of the nomination is proven too much"
    assert line in result.summary()


def test_a_study_says_it_without_being_asked_for_a_diagnosis():
    table = gp.solve_many(undecided(), demand=[0.8, 1, 1.2], workers=1)
    assert table.status.tolist() == ["feasible", "unknown", "infeasible"]
    assert [("was carried" in note, "110 %" in note) for note in table.note[1:]] == [(True, True), (False, False)]


def test_a_proven_case_needs_no_such_line():
    diagnosis = gp.diagnose(undecided().with_demand(1.2))
    assert (diagnosis.status, diagnosis.too_much, diagnosis.how_near) == ("infeasible", None, None)
