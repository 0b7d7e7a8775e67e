import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from tests.cases import LINE_COST, PLAIN, ROOT, arc, gaslib_582, needs_shared, network, node, power, state


def fork():
    """Two stations share 100 kg/s. Each branch has its own pipe behind it, and so its own ratio."""
    return network(
        nodes=[node("s", 100.0, p_max=50.0), node("in"), node("a"), node("b"), node("t", -100.0, p_min=50.0)],
        pipes=[arc("s", "in", k=0.09), arc("a", "t", k=0.2), arc("b", "t", k=0.6)],
        stations=[arc("in", "a", id="upper", type=PLAIN["id"]), arc("in", "b", id="lower", type=PLAIN["id"])],
    )


def fork_cost(upper):
    return sum(power(flow, np.sqrt(50**2 + k * flow**2) / 40) for flow, k in ((upper, 0.2), (100 - upper, 0.6)))


def test_trials_cost_their_closed_form_from_an_array_and_from_one_flow_on_the_cycle():
    upper = np.linspace(25, 95, 150)
    priced = gp.evaluate(fork(), np.column_stack([upper, 100 - upper]))
    assert list(priced.columns) == ["cost", "violation"] and not priced.violation.any()
    assert priced.cost.to_numpy() == pytest.approx(fork_cost(upper), rel=1e-4)
    labelled = gp.evaluate(fork(), pd.DataFrame({"lower": [40.0, 60.0]}, ["x", "y"]))
    assert labelled.cost.to_dict() == pytest.approx({"x": fork_cost(60), "y": fork_cost(40)}, rel=1e-4)


def test_flows_beyond_a_limit_or_out_of_balance_have_a_violation():
    priced = gp.evaluate(fork(), [[50, 50], [5, 95], [50, 60], [110, -10]])  # 95 kg/s need 89 bar, and 80 is the most
    assert list(priced.violation > 0.01) == [False, True, True, True]


def test_it_agrees_with_gas_dp_on_real_maps():
    case = gp.example("A")
    flows = pd.DataFrame({"cs4": gp.solve(case).stations.flow["cs4"] + np.array([-8.0, -3, 0, 4])})
    for flow, (cost, violation) in zip(flows.cs4, gp.evaluate(case, flows).to_numpy(), strict=True):
        model = gp.build_model(case)
        model.station_flow["cs4"].fix(flow)
        pyo.SolverFactory("gas_dp").solve(model)
        assert (cost, violation) == (pytest.approx(pyo.value(model.cost), rel=0.01), 0)


def test_an_edited_model_keeps_its_objective_its_rows_and_its_values():
    model = gp.build_model(fork())
    model.share = pyo.Constraint(expr=model.station_flow["upper"] <= 2 * model.station_flow["lower"])
    model.cost.deactivate()
    model.money = pyo.Objective(expr=3 * model.cost + 7)
    before = state(model)
    priced = gp.evaluate(model, pd.DataFrame({"upper": [60.0, 80.0]}))
    assert list(priced.cost) == pytest.approx([3 * fork_cost(60) + 7, 3 * fork_cost(80) + 7], rel=1e-3)
    assert list(priced.violation > 0) == [False, True] and state(model) == before


def test_the_flows_of_an_answer_with_fuel_gas_balance_and_cost_as_much():
    case = gp.generate(6, 1, cost="fuel").with_gas(heating_value=47.0)
    case = case.with_changes({station.id: {"fuel_from": station.from_node} for station in case.stations})
    result = gp.solve(case)
    assert result.stations.fuel_gas.sum() > 0.5
    cost, violation = gp.evaluate(case, result.stations.flow).iloc[0]
    assert cost == pytest.approx(result.objective, rel=0.01) and violation < 1e-3


def test_the_tutorials_workbook_and_a_tree_need_no_choice():
    valley = gp.read(ROOT / "docs/valley.xlsx")
    result = gp.solve(valley)
    assert gp.evaluate(valley, result.stations.flow).cost.iloc[0] == pytest.approx(result.objective, rel=0.01)
    assert gp.evaluate(network(), [100]).cost.tolist() == pytest.approx([LINE_COST], rel=1e-4)
    assert gp.evaluate(network(), np.zeros((0, 1))).empty


@needs_shared
def test_a_national_answer_costs_as_much_with_its_modes():
    case = gaslib_582("cold17")
    result = gp.solve(case)
    active = [table.flow[table["mode"] == "active"] for table in (result.stations, result.regulators)]
    cost, violation = gp.evaluate(case, pd.concat(active), start=result).iloc[0]
    assert cost == pytest.approx(result.objective, rel=0.03) and violation < 0.01


@pytest.mark.parametrize(
    ("flows", "message"),
    [
        ([[1, 2, 3]], "each of 2 stations, found 3"),
        ({"uper": [1]}, "did you mean 'upper'"),
        ({"upper": ["many"]}, "table of numbers"),
        (None, "each of 2 stations|table of numbers"),
        ([[50, np.nan]], "trial 0: the flow of 'lower'"),
        (pd.DataFrame([[1, 2]], columns=["upper", "upper"]), "two columns"),
    ],
)
def test_bad_flows_are_refused(flows, message):
    with pytest.raises(gp.InputError, match=message):
        gp.evaluate(fork(), flows)


def test_a_cycle_without_a_column_is_named():
    with pytest.raises(gp.InputError, match="undecided; fix one flow on each cycle"):
        gp.evaluate(gp.example("A"), {"cs1": [300.0]})
