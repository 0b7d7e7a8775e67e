"""Studies of edited models, data sets, and the predicted starts that come of them."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import gaspyomo as gp
from gaspyomo.cli import main
from tests.cases import LINE_COST, network, power, scale_demand, state

SHARES = [0.8, 0.9, 1.0]


def lifted(least=65.0):
    """The line, where a variable and a row of the user's hold the discharge up."""
    model = gp.build_model(network())
    model.least = pyo.Param(initialize=least, mutable=True)
    model.margin = pyo.Var(bounds=(0, 5))
    model.lift = pyo.Constraint(rule=lambda m: m.pressure["out"] == m.least + m.margin)
    return model


def lifted_cost(share, least=65.0):
    return power(100 * share, least / np.sqrt(50**2 - 900 * share**2))


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    model = lifted()
    gp.solve(model)
    before = state(model)
    folder = tmp_path_factory.mktemp("study")
    made = gp.dataset(model, demand=[*SHARES, 1.6], output=folder, workers=1)
    assert state(model) == before
    return made, folder


def test_a_data_set_of_an_edited_model_has_the_closed_forms(data):
    made, _ = data
    assert list(made.study.status) == ["feasible"] * 3 + ["infeasible"]
    assert list(made.study.objective[:3]) == pytest.approx([lifted_cost(share) for share in SHARES])
    assert made.inputs.to_dict("list") == {"supply[s]": [80, 90, 100, 160], "supply[t]": [-80, -90, -100, -160]}
    assert list(made.points["pressure[out]"][:3]) == pytest.approx([65] * 3)
    assert list(made.points["margin"][:3]) == pytest.approx([0] * 3, abs=1e-5)
    slopes = [(lifted_cost(share, 65.001) - lifted_cost(share, 64.999)) / 0.002 for share in SHARES]
    assert list(made.multipliers["lift"][:3]) == pytest.approx(slopes, rel=1e-3)
    assert list(made.multipliers["margin"][:3]) == pytest.approx(slopes, rel=1e-3)
    assert made.points.iloc[3].isna().all() and made.multipliers.iloc[3].isna().all()


def test_its_folder_resumes_for_either_function_until_the_model_changes(data):
    made, folder = data
    model = lifted()
    gp.solve(model)
    model.pressure["in"] = 33  # its point is no part of the question
    again = gp.dataset(model, demand=[*SHARES, 1.6], output=folder)
    assert again.study.attrs["resumed"] == 4 and again.multipliers.equals(made.multipliers)
    assert gp.read_result(folder / "demand 1.json").objective == pytest.approx(lifted_cost(1))
    assert gp.solve_many(model, demand=SHARES, output=folder).attrs["resumed"] == 3
    changed = gp.solve_many(lifted(66.0), demand=[1], output=folder)
    assert changed.attrs["resumed"] == 0 and changed.objective.iloc[0] == pytest.approx(lifted_cost(1, 66))
    assert gp.dataset(lifted(66.0), demand=[1], output=folder).points["pressure[out]"].iloc[0] == pytest.approx(66)


def test_its_file_opens_in_numpy_and_comes_back_whole(data, tmp_path):
    made, _ = data
    made.save(tmp_path / "data.npz")
    with np.load(tmp_path / "data.npz") as arrays:
        assert arrays["points"].shape == (len(arrays["scenarios"]), len(arrays["points_names"])) == made.points.shape
    back = gp.read_dataset(tmp_path / "data.npz")
    assert all(getattr(back, table).equals(getattr(made, table)) for table in ("inputs", "points", "multipliers"))
    assert back.study.objective.equals(made.study.objective)
    (tmp_path / "cut.npz").write_bytes((tmp_path / "data.npz").read_bytes()[:-40])
    with pytest.raises(gp.InputError, match=r"cut\.npz: this is no data set"):
        gp.read_dataset(tmp_path / "cut.npz")
    with pytest.raises(gp.InputError, match=r"should end in \.npz"):
        made.save(tmp_path / "data.csv")


def test_a_dict_of_models_varies_a_param():
    made = gp.dataset({"low": lifted(62.0), "high": lifted(68.0)}, workers=1)
    assert made.inputs.to_dict("list") == {"least": [62, 68]}
    assert list(made.study.objective) == pytest.approx([lifted_cost(1, 62), lifted_cost(1, 68)])


def test_a_study_keeps_edited_bounds_and_supplies_and_refuses_other_equations():
    model = gp.build_model(network())
    scale_demand(model, 0.5)
    model.pressure["out"].fix(64)
    model.pipe_k["s-in"] = 0.0
    table = gp.solve_many(model, pd.DataFrame({"t demand [kg/s]": [50, 80], "s p_max [bar]": [50, 45]}), workers=1)
    assert list(table.objective) == pytest.approx([power(50, 64 / 50), power(80, 64 / 45)])
    table = gp.solve_many(model, demand=[1.2], outages="stations", workers=1)
    assert table.objective.iloc[0] == pytest.approx(power(60, 64 / 50))
    assert table.status.iloc[1] == "unreadable" and "give them as a dict" in table.note.iloc[1]


def test_the_command_writes_a_data_set(tmp_path):
    arguments = ["batch", "A", "--demand", "0.9,1", "--workers", "1", "--output", str(tmp_path / "out"), "--dataset"]
    assert main([*arguments, str(tmp_path / "a.npz")]) == 0
    assert gp.read_dataset(tmp_path / "a.npz").points["units[cs1]"].notna().all()
    assert main([*arguments, str(tmp_path / "a.npz"), "--bound"]) == 2


def point_of(model):
    return pd.Series({v.name: v.value for v in model.component_data_objects(pyo.Var) if not v.fixed})


@pytest.mark.parametrize("name", ["C", "modes"])
def test_a_noisy_prediction_with_fractional_integers_leads_ipopt_to_its_optimum(name):
    model = gp.build_model(gp.example(name))
    best = gp.solve(model).objective
    point = point_of(model)
    noisy = point * np.random.default_rng(0).normal(1, 0.02, len(point)) + 0.05
    assert gp.solve(gp.example(name), "ipopt", start=noisy).objective == pytest.approx(best, rel=1e-5)
    started = gp.solve(gp.example(name), start=noisy, callback=lambda gain: True)
    assert (started.objective, started.history.stage.iloc[0]) == (pytest.approx(best, rel=1e-5), "start")


@pytest.mark.parametrize("solver", ["nbh", "nbh-paper", "ipopt", "bonmin"])
def test_a_wild_or_partial_prediction_does_no_harm(solver):
    case = gp.example("A")
    usual = gp.solve(case, solver).objective
    units = {f"units[{station.id}]": 40.3 for station in case.stations}
    for start in (units, {"pressure[n3]": -1e6, "station_flow[cs4]": 300, "head[cs1]": None}):
        assert gp.solve(case, solver, start=start).objective <= 1.05 * usual


def test_predicted_multipliers_reach_ipopt(data):
    made, _ = data

    def iterations(multipliers):
        model = lifted()
        scale_demand(model, 0.85)
        assert gp.warm_start(model, made.points[:2].mean(), multipliers)
        assert model.dual[model.lift] == multipliers["lift"]
        results = SolverFactory("gas_ipopt").solve(model)
        assert results.incumbent_objective == pytest.approx(lifted_cost(0.85))
        return results.extra_info.iteration_count

    assert iterations(made.multipliers[:2].mean()) < iterations(-50 * made.multipliers[:2].mean())


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"pressure[in]": 40, "presure[out]": 60}, r"no variable 'presure\[out\]'; did you mean 'pressure\[out\]'"),
        ({"pressure[in]": "40"}, "should be a finite number"),
        ({"pressure[in]": np.inf}, "should be a finite number"),
        (pd.DataFrame({"pressure[in]": [40]}), "the start should be"),
    ],
)
def test_a_bad_prediction_is_refused(start, message):
    with pytest.raises(gp.InputError, match=message):
        gp.solve(network(), start=start)
    assert gp.solve(network(), start={"pressure[in]": 40}).objective == pytest.approx(LINE_COST)
