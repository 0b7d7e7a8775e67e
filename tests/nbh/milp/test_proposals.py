"""The step that proposes modes by MILP, and what else real networks need."""

from dataclasses import replace

import pytest

import gaspyomo as gp
from gaspyomo.bounds.infeasibility import Prover
from gaspyomo.nbh import starts
from gaspyomo.nbh.arrays import highs
from gaspyomo.nbh.milp import proposals
from gaspyomo.solvers.answer import SolveOptions
from gaspyomo.solvers.job import Job
from tests.tiny import retold, tiny, varied
from tests.yards import ladder, scip


def problem_of(case):
    return Job(gp.build_model(case), SolveOptions(0.0)).problem


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_network_of_many_valves_gets_the_cost_that_scip_proves_in_silence(seed, capfd):
    result = gp.solve(retold(case := ladder(5).with_demand(1.5 + seed / 10), seed), seed=seed)
    assert capfd.readouterr() == ("", "")
    assert result.history.stage[0] == "MILP"
    assert 0 < result.objective == pytest.approx(scip(case).objective, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("make", [tiny, varied])
def test_the_milps_find_a_point_of_nearly_all_awkward_networks_and_later_steps_of_the_rest(make, monkeypatch):
    """The MILPs are approximations, so they can miss a point."""

    def has_point(case):
        return gp.solve(case, diagnose=False).objective is not None

    known = list(filter(has_point, map(make, range(40))))
    monkeypatch.setattr(proposals, "are_needed", lambda problem: True)
    with monkeypatch.context() as alone:
        alone.setattr(Prover, "near_points", lambda *_: ())
        alone.setattr(starts, "_improve_decided", lambda *_: None)
        missed = [case for case in known if not has_point(case)]
    assert len(missed) <= len(known) / 10 and all(map(has_point, missed))


def test_only_the_structure_asks_for_milps(monkeypatch):
    assert proposals.are_needed(problem_of(ladder()))
    monkeypatch.setattr(highs.Highs, "__init__", None)
    for name in ("A", "C", "tree"):
        assert gp.solve(gp.example(name)).status == "feasible"
    assert not proposals.are_needed(problem_of(gp.example("modes")))


@pytest.mark.slow
def test_the_same_seed_gives_the_same_answer():
    first, second = (replace(gp.solve(ladder(), seed=4), seconds=0) for _ in range(2))
    assert first == second


@pytest.mark.slow
def test_a_start_lends_its_modes(monkeypatch):
    earlier = gp.solve(ladder())
    monkeypatch.setattr(proposals.Proposer, "_new_routing", lambda *_: None)
    result = gp.solve(case := ladder().with_demand(0.9), start=earlier)
    assert result.history.stage[0] == "start" and result.objective <= scip(case).objective * 1.001
