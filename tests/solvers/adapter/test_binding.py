import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from tests.cases import LINE_COST, SHARED, arc, needs_shared, network


@pytest.mark.parametrize(
    ("changes", "binding"),
    [
        ({}, ""),
        ({"plain": {"ratio_min": 1.6}}, "ratio_min"),
        ({"plain": {"ratio_max": 1.5, "power_max": LINE_COST * (1 + 1e-9)}}, "ratio_max, power_max"),
        ({"plain": {"ratio_max": 1.51, "power_max": LINE_COST * 1.01}}, ""),
        ({"out": {"p_min": 62}, "in": {"p_max": 39}}, "inlet p_max, outlet p_min"),
        ({"cs": {"p_in_min": 40, "p_out_max": 60, "flow_max": 100}}, "p_in_min, p_out_max, flow_max"),
        ({"cs": {"flow_min": 100, "modes": ["active", "closed"]}}, "flow_min"),
    ],
)
def test_the_limits_that_the_closed_form_meets_are_named(changes, binding):
    assert gp.solve(network().with_changes(changes)).stations.binding["cs"] == binding


def test_a_station_that_is_off_has_no_limits():
    idle = arc("in", "out", id="idle", type="plain", modes=["closed"], p_in_min=40)
    assert gp.solve(network(stations=[arc("in", "out", type="plain"), idle])).stations.binding["idle"] == ""


def test_limits_on_cubic_maps_agree_with_the_operating_points():
    result, seen = gp.solve(gp.example("C")), set()
    for station in result.network.stations:
        row, unit = result.stations.loc[station.id], result.network.compressor(station)
        x = row.flow / row.units * result.network.gas.zrt / (1e5 * row.p_in) / row.speed
        for name, value in {"surge": x, "stonewall": x, "speed_min": row.speed, "speed_max": row.speed}.items():
            assert (name in row.binding) == (value == pytest.approx(getattr(unit, name), rel=1e-4))
            seen |= {name} if name in row.binding else set()
    assert len(seen) >= 3


def test_a_bound_that_the_user_set_on_the_model_counts():
    model = gp.build_model(gp.example("A"))
    model.speed["cs2"].setub(0.98 * gp.solve(model).stations.speed["cs2"])
    model.pressure["n2"].setlb(43)
    result = gp.solve(model)
    assert "speed_max" in result.stations.binding["cs2"]
    assert result.table("nodes").loc["n2", "p_min [bar]"] == 43


@needs_shared
def test_a_biquadratic_map_names_its_choke_line():
    result = gp.solve(gp.read(SHARED / "cases/gaslib-40-stress1.json"))
    assert result.stations.binding[result.stations.cost.idxmax()].startswith("choke")


def test_the_users_rows_are_named_where_they_bind():
    model = gp.build_model(gp.example("A"))
    free = gp.solve(model).stations
    name, other = free.cost.nlargest(2).index
    model.watts = pyo.Var()
    model.meter = pyo.Constraint(expr=model.watts == 1e3 * model.station_cost[name])
    model.cap = pyo.Constraint(expr=model.watts <= 1e3 * 0.9 * free.cost[name])
    model.loose = pyo.Constraint(expr=1e-6 * model.station_cost[other] <= 1e-6 * 3 * free.cost[other])
    binding = gp.solve(model).stations.binding
    assert binding[name].endswith("cap") and not binding.str.contains("loose|meter").any()
    assert "cap" not in binding[other]
    model.cap.deactivate()
    model.watts.setub(1e3 * 0.9 * free.cost[name])
    assert gp.solve(model).stations.binding[name].endswith("watts")
