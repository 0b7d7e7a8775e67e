"""A day as it will be run: against closed forms, steady states, published pressures and the plan's own model."""

import math

import numpy as np
import pandas as pd
import pytest

import gaspyomo as gp
from benchmarks.plans import swing
from tests.cases import PLAIN, SHARED, needs_shared
from tests.studies.planning.lines import DAY, assert_checker_accepts, faults, mapped, trunk, waves

HELD = {"cs": {"p_out": 62}, "well": {"pressure": 50}}


def line(**changes):
    return trunk(**changes).with_changes("well", supply_max=200)


def step(low, high, hours=48):
    return {"time [h]": [0, 1, 2, hours], "city demand [kg/s]": [low, low, high, high]}


def steady(network, demand, set_points=HELD):
    return gp.simulate(network.with_changes("city", supply=-demand), set_points)


def broken(day):
    return {(name, row.limit): row.times for name, row in day.violations.iterrows()}


def test_a_day_starts_in_one_steady_state_and_settles_in_the_other():
    day = gp.simulate(line(), HELD, profile=step(70, 90), step=30)
    first, last = (steady(line(), demand).nodes["pressure"] for demand in (70, 90))
    pressure = day.nodes["pressure"]
    assert day.status == "feasible" and day.lasts == math.inf
    assert pressure.iloc[0].to_numpy() == pytest.approx(first.to_numpy(), abs=1e-3)
    assert pressure.iloc[-1].to_numpy() == pytest.approx(last.to_numpy(), abs=0.01)
    assert not faults(line(), day, step(70, 90))


@needs_shared
def test_the_independent_checker_accepts_a_simulated_day(tmp_path):
    assert_checker_accepts(line(), waves(60, 100), gp.simulate(line(), HELD, profile=waves(60, 100)), tmp_path)


@needs_shared
def test_the_yamal_line_has_its_published_pressures():
    day = gp.simulate(gp.read(SHARED / "transient/yamal.json"), profile=SHARED / "transient/yamal-day.csv")
    hours, expected = pd.read_csv(SHARED / "transient/yamal-expected.csv").to_numpy().T
    assert np.interp(hours, day.times, day.nodes["pressure"]["outlet"]) == pytest.approx(expected, abs=0.1)


def test_the_set_points_of_the_case_are_held():
    network = line(station={"set_ratio": 1.3}).with_changes("well", set_pressure=50)
    assert gp.simulate(network, profile=waves(60, 90), step=60).stations["ratio"]["cs"].to_numpy() == pytest.approx(1.3)


def test_set_points_change_as_the_profile_has_them():
    profile = {"time [h]": [0, 2, 4, 6], "cs p_out [bar]": [62, 62, 66, 66], "well pressure [bar]": [50, 50, 48, 48]}
    pressure = gp.simulate(line(), profile=profile).nodes["pressure"]
    assert pressure.loc[[2, 3, 6], ["out", "well"]].to_numpy() == pytest.approx(
        np.array([[62, 50], [64, 49], [66, 48]])
    )


def test_units_beside_a_station_s_set_points_are_those_that_run():
    profile = {"time [h]": [0, 2, 4], "cs p_out [bar]": [62, 62, 62], "cs units": [1, 2, 2], "well pressure [bar]": 50}
    day = gp.simulate(line(station={"units": 2}), profile=profile, step=60)
    assert day.stations["units"]["cs"].tolist() == [1, 1, 2, 2, 2]


def test_a_broken_limit_has_the_times_at_which_the_tables_break_it():
    day = gp.simulate(line(), {**HELD, "cs": {"p_out": 57}}, profile=DAY)
    city = day.nodes["pressure"]["city"]
    low = city.index[city < 50 - 1e-4].tolist()
    assert day.status == "violated" and broken(day) == {("city", "p_min"): low}
    assert day.violations.value.iloc[0] == pytest.approx(city.min())
    assert np.interp(day.lasts, day.times, city) == pytest.approx(50) and low[0] - 0.25 <= day.lasts < low[0]


def test_a_station_gives_way_at_its_power_and_takes_its_set_point_up_again():
    network = line(compressor_types=[PLAIN | {"power_max": 4000}])
    day = gp.simulate(network, HELD, profile=waves(50, 100))
    power, p_out = day.stations["power"]["cs"], day.stations["p_out"]["cs"]
    at_limit = day.giving_way.times["cs"]
    assert day.giving_way.limit["cs"] == "power_max" and power.max() == pytest.approx(4000)
    assert power[at_limit].to_numpy() == pytest.approx(4000) and (p_out[at_limit] < 62).all()
    assert p_out.drop(at_limit).to_numpy() == pytest.approx(62) and p_out.iloc[-1] == pytest.approx(62)


def test_a_station_gives_way_at_its_highest_speed():
    network = mapped()
    day = gp.simulate(network, {**HELD, "cs": {"p_out": 66, "units": 1}}, profile=step(60, 85, 12))
    fastest = network.compressor_types[0].speed_max
    assert day.giving_way.limit["cs"] == "speed_max" and day.stations["speed"]["cs"].max() == pytest.approx(fastest)
    assert day.stations["p_out"]["cs"].iloc[-1] < 65


def test_a_station_below_its_surge_line_recycles_and_pays_for_it():
    day = gp.simulate(mapped(), {**HELD, "cs": {"p_out": 62, "units": 3}}, profile=step(30, 20, 24), step=60)
    last = day.stations.iloc[-1]
    assert ("cs", "surge") in broken(day) and last["flow", "cs"] == pytest.approx(20, abs=0.1)
    through = last["flow", "cs"] + last["recycle", "cs"]
    head = mapped().gas.head(last["ratio", "cs"])
    assert through > 25 and last["power", "cs"] == pytest.approx(through * head / last["efficiency", "cs"], rel=1e-3)


def test_after_a_trip_the_line_pack_falls_by_the_demand_until_the_city_falls_short():
    day = gp.simulate(line(), {**HELD, "cs": {"p_out": 70}}, trip="cs", profile=8)
    pack = day.pipes["line_pack"]["main"]
    assert pack.iloc[0] - pack[4] == pytest.approx(90 * 4 * 3600, rel=2e-3)
    assert np.interp(day.lasts, day.times, day.nodes["pressure"]["city"]) == pytest.approx(50)
    assert "without 'cs': the first delivery falls short at" in day.summary()


@pytest.mark.parametrize(
    "how",
    [{"trip": "cs", "profile": 6}, {"profile": {"time [h]": [0, 2, 6], "cs mode": ["active", "bypass", "bypass"]}}],
)
def test_flows_do_not_ring_after_a_bypass_opens(how):
    network = line(station={"modes": ["active", "bypass"]}).with_changes("city", p_min=30)
    day = gp.simulate(network, HELD, **how)
    rises = np.diff(day.pipes["flow_in"]["main"].loc[3:])
    assert day.failure is None and day.replay_miss < 0.5 and (rises > 0).all()


def test_units_that_a_station_does_not_have_are_named():
    with pytest.raises(gp.InputError, match="station 'cs' has 1 unit, and cannot run 2"):
        gp.simulate(line(), HELD, profile={"time [h]": [0, 2], "cs p_out [bar]": [62, 62], "cs units": [1, 2]})


def test_a_day_ends_where_the_pressure_falls_to_nothing():
    day = gp.simulate(line(), HELD, trip="cs", profile=48)
    assert day.status == "violated" and day.times[-1] < 48 and "falls to zero" in day.failure.cause
    assert 0 < day.lasts < day.times[-1]


@needs_shared
@pytest.mark.slow
def test_a_national_day_goes_on_where_a_piston_is_at_its_highest_speed():
    network = gp.read(
        SHARED / "national/GasLib-582.zip", scenario=SHARED / "national/GasLib-582-nominations/warm31.scn"
    )
    day = gp.simulate(network, gp.solve(network), profile=swing(0.1))
    assert day.failure is None and day.times[-1] == 24 and len(day.giving_way)


def test_too_few_set_points_are_named():
    with pytest.raises(gp.InputError, match=r"too few set points.*'cs'"):
        gp.simulate(line(), {"well": {"pressure": 50}}, profile=6)


@pytest.fixture(scope="module")
def plan():
    return gp.plan(mapped(), waves(45, 125), step=30)


@pytest.mark.parametrize("way", ["plan", "plan.json", "plan.xlsx", "tables/set_points.csv", "frame"])
def test_the_set_points_of_a_plan_give_the_plan_again(plan, way, tmp_path):
    plan.save(tmp_path / "plan.json")
    plan.to_excel(tmp_path / "plan.xlsx")
    plan.to_csv(tmp_path / "tables")
    source = {"plan": plan, "frame": plan.set_points}.get(way, tmp_path / way)
    day = gp.simulate(mapped(), source, profile=waves(45, 125), step=30)
    assert len(plan.switches) and day.switches.equals(plan.switches)
    assert day.objective == pytest.approx(plan.objective, rel=1e-4) and day.status == "feasible"
    assert day.nodes["pressure"].to_numpy() == pytest.approx(plan.nodes["pressure"].to_numpy(), abs=0.005)


def test_a_plan_s_set_points_on_a_later_profile_start_from_its_state_at_that_date():
    dated = waves(45, 125).set_axis(pd.date_range("2030-01-31 06:00", periods=25, freq="h")).iloc[:, 1:]
    plan = gp.plan(mapped(), dated, step=30)
    day = gp.simulate(mapped(), plan, profile=dated.iloc[3:], step=30)
    assert day.nodes["pressure"].to_numpy() == pytest.approx(plan.nodes["pressure"].loc[3:].to_numpy(), abs=0.02)


@pytest.mark.parametrize("hour", [9, 9.25])
def test_a_plan_goes_on_from_the_state_of_another(plan, hour):
    rest = waves(45, 125).astype(float).set_index("time [h]").reindex([hour, *range(10, 25)], method="nearest")
    later = gp.plan(mapped(), rest, start=plan, step=60)
    state = plan.at(hour)
    assert later.status == "feasible" and later.times[0] == hour
    assert later.nodes["pressure"].iloc[0].to_numpy() == pytest.approx(state.nodes["pressure"].to_numpy(), abs=0.01)
    assert later.pipes["line_pack"]["main"].iloc[0] == pytest.approx(
        np.interp(hour, plan.times, plan.pipes["line_pack"]["main"]), rel=1e-3
    )


def test_a_saving_starts_as_today_does_and_ends_at_least_as_full():
    best = gp.saving(line(), {**HELD, "cs": {"p_out": 68}}, profile=waves(60, 100), step=60)
    today = best.today
    assert best.status == today.status == "feasible" and best.saving == pytest.approx(today.objective - best.objective)
    assert best.saving > 0.05 * today.objective
    assert best.nodes["pressure"].iloc[0].to_numpy() == pytest.approx(today.nodes["pressure"].iloc[0], abs=0.01)
    assert best.pipes["line_pack"]["main"].iloc[-1] >= (1 - 1e-4) * today.pipes["line_pack"]["main"].iloc[-1]
    assert best.overview.line_pack.iloc[-1] >= (1 - 1e-4) * today.overview.line_pack.iloc[-1]


def test_a_saving_after_a_trip_sets_the_best_reaction_beside_none():
    network = line(station={"modes": ["active", "bypass", "closed"]})
    best = gp.saving(network, {**HELD, "cs": {"p_out": 62}}, trip="well", profile=12)
    assert best.today.violations.times.iloc[0][0] < best.lasts and "today lasts" in best.summary()


def test_a_simulation_is_read_as_it_was_saved(tmp_path):
    best = gp.saving(line(), {**HELD, "cs": {"p_out": 57}}, profile=DAY, step=30)
    best.save(tmp_path / "saving.json")
    again = gp.read_plan(tmp_path / "saving.json", line())
    assert again.summary() == best.summary() and again.today.violations.equals(best.today.violations)


def test_a_plan_says_that_it_leaves_the_set_points_aside():
    assert "chooses its own set points" in gp.plan(line(station={"set_p_out": 62}), 2, step=60).notes[0]


def test_times_of_day_are_shown_on_the_clock():
    profile = {"time": ["06:00", "18:00", "06:00"], "city demand [kg/s]": [60, 130, 60]}
    day = gp.simulate(line(), {**HELD, "cs": {"p_out": 57}}, profile=profile, step=60)
    assert "horizon: 06:00 to 06:00" in day.summary() and "30 h" not in day.summary()
    figure = gp.plot.line_pack(day)
    axes = np.ravel(getattr(figure, "axes", figure))[-1]
    assert axes.xaxis.get_major_formatter()(30, 0).startswith("06:00")
