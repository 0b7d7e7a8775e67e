import json

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import gaspyomo as gp
from gaspyomo.bounds import lower_bound
from gaspyomo.bounds.infeasibility import Prover
from gaspyomo.bounds.propagation import Ranges
from gaspyomo.bounds.settings import Refining
from gaspyomo.bounds.tables import CellTables
from gaspyomo.cli import main
from gaspyomo.solvers import bounding
from gaspyomo.solvers.check import check
from tests.bounds.test_bound_validity import blind_bound
from tests.bounds.test_proofs import mesh
from tests.cases import LINE_COST, SHARED, needs_shared, network, state
from tests.tiny import retold, tiny

pytestmark = pytest.mark.usefixtures("unhurried")


@pytest.fixture
def unhurried(monkeypatch):
    monkeypatch.setattr(bounding, "BOUND_SECONDS", 300.0)


def test_the_bound_meets_the_closed_form_and_is_saved(tmp_path):
    result = gp.solve(network(), bound=True)
    assert result.status == "optimal" and LINE_COST * (1 - 1e-4) <= result.bound <= LINE_COST
    assert result.gap == pytest.approx(1 - result.bound / result.objective)
    result.save(tmp_path / "result.json")
    assert json.loads((tmp_path / "result.json").read_text())["gap"] == result.gap
    assert gp.read_result(tmp_path / "result.json") == result
    assert (plain := gp.solve(network())).status == "feasible" and plain.bound is None and plain.gap is None


@pytest.mark.parametrize(("name", "gap"), [("tree", 1e-4), ("A", 1e-4), ("B", 0.005), ("C", 0.02), ("modes", 0.1)])
def test_the_examples_are_proven_to_within_the_gap_that_is_asked_for(name, gap):
    result = gp.solve(gp.example(name), gap=gap)
    assert result.status == "optimal" and 0 < result.gap <= gap
    assert check(result.network, result)[0] == []


def test_a_cost_of_nothing_and_a_network_without_stations_are_optimal():
    for case in (network().with_changes("t", p_min=20), mesh(0.5)):
        result = gp.solve(case, bound=True)
        assert (result.status, result.bound) == ("optimal", pytest.approx(0, abs=1e-4))


def test_a_better_point_that_turns_up_is_taken(monkeypatch):
    case = gp.generate(3, 1, seed=1)
    poor = gp.build_model(case)
    poor.units["cs1"].fix(3)
    start = gp.solve(poor)
    monkeypatch.setattr("gaspyomo.solvers.heuristics.nbh", lambda *arguments: None)
    monkeypatch.setattr("gaspyomo.nbh.starts.dp_and_polish", lambda *arguments: None)
    found = gp.solve(case, start=start, bound=True)
    assert found.status == "optimal" and found.objective < 0.999 * gp.solve(case, start=start).objective
    assert "bound" in set(found.history.stage) and check(found.network, found)[0] == []


def test_a_peer_keeps_its_own_point_and_gets_a_true_gap():
    case, best = gp.example("A"), gp.solve(gp.example("A")).objective
    result = gp.solve(case, "nbh-paper", bound=True)
    assert result.objective == gp.solve(case, "nbh-paper").objective > 1.001 * best
    assert result.status == "feasible" and best * (1 - 2e-4) < result.bound <= best


def test_an_empty_search_is_a_proof_that_reaches_the_diagnosis(monkeypatch):
    monkeypatch.setattr(Prover, "near_points", lambda *arguments: ())
    monkeypatch.setattr(Ranges, "narrow", lambda *given, **more: None)  # so that no other proof comes first
    case = mesh(1.01)
    assert gp.solve(case, diagnose=False).status == "unknown" and gp.solve(case, "scip").status == "infeasible"
    result = gp.solve(case, bound=True)
    assert result.status == "infeasible" and "search over cells" in result.diagnosis.reason
    assert result.diagnosis.remedies and result.bound is None


@pytest.mark.parametrize("seed", range(300, 312))
def test_the_proven_cost_does_not_depend_on_how_a_network_is_told(seed):
    first, second = (
        gp.solve(each, gap=0.02, time_limit=2, diagnose=False) for each in (tiny(seed), retold(tiny(seed), 1))
    )
    assert (first.objective is None) == (second.objective is None)
    if first.objective is not None:
        assert max(first.bound, second.bound) <= min(first.objective, second.objective) + 1e-4


def test_branches_together_hold_every_point(monkeypatch):
    splits, halves = [], CellTables.halves
    monkeypatch.setattr(CellTables, "halves", lambda *given: splits.append(given[1]) or halves(*given))
    monkeypatch.setattr(lower_bound, "REFINING", Refining(few_boxes=300))
    monkeypatch.setattr(lower_bound.CellBound, "_has_stalled", lambda self, gaps: len(splits) < 12)
    best = gp.solve(model := gp.build_model(gp.example("A"))).objective
    assert best * (1 - 2e-3) < blind_bound(model, best * 1.002, 60, enough=best * 0.999) <= best
    assert len(splits) >= 3


def narrower(model):
    model.pressure["t"].setlb(55)
    model.pipe_k["s-in"] = 0.1


def priced(model):
    model.cost.expr = 3 * model.station_cost["cs"] + 70 * model.units["cs"] - 500


def maximised(model):
    model.cost.expr, model.cost.sense = 1000 - model.station_cost["cs"], pyo.maximize


def other_demand(model):
    model.supply["s"].fix(60)
    model.supply["t"].fix(-60)


@pytest.mark.parametrize("edit", [narrower, priced, maximised, other_demand])
def test_edits_that_the_bound_can_follow_end_at_scips_optimum(edit):
    edit(model := gp.build_model(network().with_changes("cs", units=2)))
    best, before = gp.solve(model.clone(), "scip").objective, state(model, with_values=False)
    result = gp.solve(model, bound=True)
    assert result.status == "optimal" and result.bound == pytest.approx(best, rel=2e-4)
    assert model.cost.sense * (best - result.bound) >= 0 and state(model, with_values=False) == before


def test_a_constraint_that_the_bound_cannot_see_leaves_it_valid_and_the_gap_open():
    model = gp.build_model(network())
    model.rule = pyo.Constraint(expr=model.pressure["out"] >= 1.6 * model.pressure["in"])
    result = gp.solve(model, bound=True, time_limit=2)
    assert result.status == "feasible" and result.bound <= LINE_COST < 0.9 * result.objective


@pytest.mark.parametrize(
    "edit",
    [
        lambda model: model.pipe_loss["out-t"].deactivate(),
        lambda model: model.balance["t"].deactivate(),
        lambda model: model.units["cs"].setub(3),
        lambda model: setattr(model.units["cs"], "domain", pyo.Reals),
        lambda model: model.head["cs"].setub(500),
        lambda model: model.station_cost["cs"].set_value(model.head["cs"] ** 2),
        lambda model: model.cost.set_value(model.cost.expr - model.pressure["t"]),
        lambda model: setattr(model.cost, "sense", pyo.maximize),
    ],
)
def test_an_edit_that_would_void_the_bound_leaves_none(edit, caplog):
    edit(model := gp.build_model(network().with_changes("cs", units=2)))
    result = gp.solve(model, bound=True)
    assert (result.status, result.bound) == ("feasible", None) and "there is no bound" in caplog.text


@pytest.mark.parametrize("stop", [KeyboardInterrupt, FloatingPointError])
def test_a_search_that_is_cut_short_keeps_the_point_and_the_bound_so_far(stop, monkeypatch):
    rounds, refine = iter(range(4)), CellTables.refine

    def failing(*arguments):
        if next(rounds, None) is None:
            raise stop
        refine(*arguments)

    monkeypatch.setattr(CellTables, "refine", failing)
    result = gp.solve(gp.example("A"), bound=True)
    assert result.status == "feasible" and 0.5 * result.objective < result.bound < 0.999 * result.objective


def test_a_time_limit_ends_the_search_with_a_bound():
    result = gp.solve(gp.example("C"), gap=0, time_limit=3)
    assert result.status == "feasible" and 0 <= result.bound < result.objective


def test_both_pyomo_interfaces_the_command_and_a_study_give_the_bound(tmp_path, capsys):
    classic = pyo.SolverFactory("nbh").solve(gp.build_model(network()), options={"bound": True})
    assert pyo.check_optimal_termination(classic) and classic.problem.lower_bound == pytest.approx(LINE_COST, rel=1e-4)
    assert (
        LINE_COST * 0.99 <= SolverFactory("nbh").solve(gp.build_model(network()), gap=0.01).objective_bound <= LINE_COST
    )
    assert main(["solve", "A", "--bound", "--output", str(tmp_path / "a.json")]) == 0
    assert (
        "optimal" in (out := capsys.readouterr().out)
        and "\ngap " in out
        and main(["check", "A", str(tmp_path / "a.json")]) == 0
    )
    table = gp.solve_many(network(), demand=[1], bound=True, workers=1)
    assert table.status.iloc[0] == "optimal" and table.bound.iloc[0] <= LINE_COST and table.gap.iloc[0] <= 1e-4


@pytest.mark.parametrize("given", [{"gap": 5}, {"gap": -0.1}, {"gap": "1 %"}, {"gap": float("nan")}, {"bound": 0.01}])
def test_a_gap_that_is_no_fraction_is_refused(given):
    with pytest.raises(gp.InputError, match="gap"):
        gp.solve(network(), **given)


@needs_shared
@pytest.mark.parametrize(
    ("name", "gap"), [("T1-power", 1e-3), ("A1-ratio", 5e-3), ("C1-ratio", 0.05), ("D1-power", 0.1)]
)
def test_the_bound_comes_near_the_best_known_cost_from_below(name, gap):
    known = json.loads((SHARED / "cases" / "reference.json").read_text())[name]
    model = gp.build_model(gp.read(SHARED / "cases" / f"{name}.json"))
    gp.solve(model)
    bound = blind_bound(model, 1.01 * known["best"], 300, enough=(1 - gap) * known["best"])
    assert (1 - gap) * known["best"] <= bound <= known["best"]
