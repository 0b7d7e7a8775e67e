import itertools
import math

import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from gaspyomo.solvers.check import check
from tests.cases import LINE_COST, PLAIN, arc, line, network, node, power

TODAY = {"s": {"pressure": 50}, "cs": {"p_out": 70}}
COST_TODAY = power(100, 70 / 40)
BURNING = {"gas": line()["gas"] | {"heating_value": 45}, "compressor_types": [PLAIN | {"fuel": [500, 3]}]}


def poor_point(case):
    """A feasible point that runs as many units as it can."""
    model = gp.build_model(case)
    model.cost.expr = 1e-4 * model.cost.expr - sum(model.units.values())
    return gp.solve(model)


def test_the_saving_is_the_closed_forms_in_each_measure(tmp_path):
    case = network(**BURNING, prices={"currency": "EUR", "fuel": 0.04, "co2": 80})
    result, saved = gp.saving(case, TODAY), COST_TODAY - LINE_COST
    totals, heat = result.saving.totals, 3 * saved
    assert (totals.best["cost"], totals.today["cost"]) == pytest.approx((LINE_COST, COST_TODAY))
    assert (result.objective, result.unit) == (pytest.approx(totals.best["money"]), "EUR/h")
    money = 0.04 * heat + 0.080 * 0.202 * heat
    expected = {"cost": saved, "fuel": heat, "fuel gas": 3.6 * heat / 45, "CO2": 0.202 * heat, "money": money}
    assert totals.saving.to_dict() == pytest.approx(expected, rel=1e-6)
    assert totals["saving a year"]["money"] == pytest.approx(8760 * money) and totals.unit["money"] == "EUR/h"
    assert totals["saving a year"]["CO2"] == pytest.approx(8.76 * 0.202 * heat) and totals["unit a year"]["CO2"] == "t"
    assert result.saving.changes.advice.to_dict() == {"cs": "lower its outlet from 70.00 to 60.00 bar"}
    result.save(tmp_path / "result.json")
    assert gp.read_result(tmp_path / "result.json", case).saving == result.saving


def test_an_electric_station_saves_electricity_at_its_own_price():
    case = network(**BURNING, prices={"fuel": 0.04, "electricity": 0.1, "grid_co2": 0.3})
    totals, saved = (
        gp.saving(case.with_changes("cs", electricity_price=0.2), TODAY).saving.totals,
        COST_TODAY - LINE_COST,
    )
    expected = {"cost": saved, "electricity": saved, "CO2": 0.3 * saved, "money": 0.2 * saved}
    assert totals.saving.to_dict() == pytest.approx(expected, rel=1e-6)


def test_methane_leaves_its_carbon_and_hydrogen_none():
    def emitted(composition):
        totals = gp.saving(network(**BURNING).with_gas(composition=composition), TODAY).saving.totals
        return totals.today["CO2"] / totals.today["fuel gas"]

    assert emitted({"CH4": 1}) == pytest.approx(44.0095 / 16.04246)
    assert emitted({"CH4": 0.9, "H2": 0.1}) == pytest.approx(0.9 * 44.0095 / (0.9 * 16.04246 + 0.201588))


def test_a_price_that_cannot_be_used_is_told_of(caplog):
    assert "money" not in gp.saving(network(prices={"fuel": 0.04}), TODAY).saving.totals.index
    assert "not given in money: station 'cs' has no price" in caplog.text


def test_a_flexible_demand_is_not_cut_to_save():
    nodes = [node("s", p_max=50.0, supply_min=0, supply_max=200), node("in"), node("out")]
    case = network(nodes=[*nodes, node("t", p_min=50.0, supply_min=-120, supply_max=0)])
    assert gp.saving(case, TODAY | {"t": {"supply": -100}}).objective == pytest.approx(LINE_COST)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_within_a_few_changes_it_is_as_good_as_trying_them_all(seed):
    today = poor_point(case := gp.generate(4, 1, seed=seed, modes=True))
    now = list(zip(today.stations["mode"], today.stations.units, strict=True))
    ways = [[("bypass", 0), ("closed", 0), *(("active", n + 1) for n in range(s.units))] for s in case.stations]
    least, model = dict.fromkeys(range(3), math.inf), gp.build_model(case)
    for settings in itertools.product(*ways):
        if (count := sum(new != old for new, old in zip(settings, now, strict=True))) in least:
            for station, (mode, units) in zip(case.stations, settings, strict=True):
                model.units[station.id].fix(units)
                for each in station.modes:
                    model.station_mode[station.id, each].fix(int(each == mode))
            cost = gp.solve(model, diagnose=False, warmstart=False).objective
            least[count] = min(least[count], math.inf if cost is None else cost)
    for most in least:
        result = gp.saving(case, today, changes=most)
        assert result.saving.switches <= most and check(case, result)[0] == []
        assert result.objective == pytest.approx(min(least[count] for count in range(most + 1)), rel=1e-5)


def test_bonmin_finds_nothing_cheaper_within_two_changes():
    today, model = poor_point(example := gp.example("C")), gp.build_model(gp.example("C"))
    model.changed, model.rows = pyo.Var(model.stations, domain=pyo.Binary), pyo.ConstraintList()
    for name, units in today.stations.units.items():
        model.rows.add(model.units[name] - units <= 5 * model.changed[name])
        model.rows.add(units - model.units[name] <= 5 * model.changed[name])
    model.rows.add(sum(model.changed.values()) <= 2)
    result = gp.saving(example, today, changes=2)
    assert result.saving.switches == 2
    assert (
        gp.solve(example).objective < result.objective <= 1.00001 * gp.solve(model, "bonmin", time_limit=20).objective
    )


def test_a_change_that_gains_nothing_is_not_advised():
    stations = [arc("in", "out", id="cs", type="plain", units=4)]
    result = gp.saving(network(stations=stations), TODAY | {"cs": {"p_out": 70, "units": 3}})
    assert (result.saving.switches, result.stations.units["cs"]) == (0, 3)


def test_set_points_that_break_limits_get_the_changes_that_mend_them():
    stations = [arc("in", "out", id="cs", type="plain", units=2)]
    case = network(compressor_types=[PLAIN | {"power_max": 0.6 * LINE_COST}], stations=stations)
    points = {"s": {"pressure": 50}, "cs": {"p_out": 60, "units": 1}}
    result = gp.saving(case, points, changes=1)
    assert (result.saving.today.status, result.saving.changes.advice["cs"]) == (
        "violated",
        "start 1 unit, so that 2 run",
    )
    none = gp.saving(case, points, changes=0)
    assert (none.status, none.saving) == ("unknown", None) and "within 0 changes" in none.diagnosis.reason


def test_set_points_without_a_state_give_the_simulations_result():
    result = gp.saving(network(), {"s": {"pressure": 25}, "cs": {"ratio": 1.2}})
    assert result.saving is None and "falls to zero in pipe 's-in'" in result.diagnosis.reason


@pytest.mark.parametrize("changes", [-1, 1.5, "two", True])
def test_the_changes_are_a_whole_number(changes):
    with pytest.raises(gp.InputError, match="whole number"):
        gp.saving(network(), TODAY, changes=changes)
