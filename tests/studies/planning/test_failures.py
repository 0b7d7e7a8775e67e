"""Days that cannot be met, and trips."""

import math
import re

import numpy as np
import pytest

import gaspyomo as gp
from tests.cases import ZRT, node
from tests.studies.planning.lines import DAY, faults, pipe, trunk, waves


def test_a_periodic_day_that_does_not_balance_is_proven_to_have_no_plan():
    plan = gp.plan(network := trunk().with_changes("well", supply=90), waves(70, 100), end="periodic")
    assert plan.status == "infeasible" and "exceeds the demand by 5 kg/s on average" in plan.failure.cause
    assert gp.plan(network, waves(70, 100), step=60).status == "feasible"
    assert "falls short of the demand by 5 kg/s" in gp.plan(network, waves(80, 110)).failure.cause


def test_a_day_that_misses_its_balance_by_rounding_is_planned():
    network, day = trunk().with_changes("well", supply=90), waves(80.02, 100.02)
    for end in "full", "periodic":
        plan = gp.plan(network, day, step=60, end=end)
        assert plan.nodes["supply"]["well"].to_numpy() == pytest.approx(90.02) and not faults(network, plan, day)


def test_a_periodic_day_may_end_with_another_demand_than_it_began_with():
    plan = gp.plan(network := trunk(), day := waves(70, 100, hours=23), step=60, end="periodic")
    assert plan.status == "feasible" and not faults(network, plan, day)


def test_with_no_sizes_at_all_fixed_sources_cannot_meet_a_swing():
    plan = gp.plan(gp.example("gun-barrel"), {"time [h]": [0, 3], "demand factor": [1, 1.1]}, end="free")
    assert plan.status == "infeasible"
    assert re.match("at 3 h the supply falls short .* 20 kg/s.* no pipe has a length", plan.failure.cause)


def test_a_peak_that_is_too_high_is_placed_and_its_remedy_works():
    day = {"time [h]": np.arange(13), "city demand [kg/s]": np.array([60.0] * 6 + [260] * 4 + [60] * 3)}
    plan = gp.plan(trunk(), day, step=60, end="free")
    assert plan.status == "unknown" and 6 <= plan.failure.time <= 9 and "city" in plan.failure.where
    assert "node 'city' is at its least pressure, 50.00 bar" in plan.failure.cause
    cut = float(re.match(r"cut the demand at node 'city' by up to ([\d.]+) kg/s", plan.failure.remedies[0])[1])
    day["city demand [kg/s]"][6:10] -= cut
    assert gp.plan(trunk(), day, step=60, end="free").status == "feasible"
    assert "psig" in plan.summary("us") and "MMSCFD" in plan.summary("us")


def test_a_line_pack_that_cannot_be_refilled_is_told_apart():
    network = trunk().with_changes({"well": {"supply_max": 300}, "feeder": {"flow_max": 85}, "city": {"supply": -80}})
    plan = gp.plan(network, {"time [h]": [0, 1, 4], "city demand [kg/s]": [80, 100, 100]}, step=60)
    assert "as full as they began" in plan.failure.cause
    assert plan.failure.remedies[0] == "choose the end 'total' or 'free'"


def test_a_wide_pipe_lasts_until_its_gas_above_the_least_pressure_is_used():
    nodes = [node("well", None, 70, 70, supply_min=0, supply_max=50), node("city", -20, 60, 70)]
    network = trunk(nodes=nodes, pipes=[pipe("well", "city", "main", 60, 1200)], stations=[])
    hours = 60e3 * network.pipes[0].area * 10e5 / ZRT / 20 / 3600
    plan = gp.plan(network, trip="well")
    assert hours - 0.25 <= plan.lasts <= hours and plan.times[-1] == plan.lasts and not faults(network, plan, 24)
    assert plan.failure.time == plan.lasts + 0.25 and plan.failure.where[0] == "city"
    assert f"lasts: at least {plan.lasts:g} h without 'well'" in plan.summary()
    assert gp.plan(network, 5, trip="well").lasts == math.inf


def test_a_fuller_line_outlasts_a_stations_trip_for_longer():
    network = trunk()
    low, high = (
        gp.plan(network, DAY, trip="cs", start=gp.solve(network.with_changes("city", p_min=p))) for p in (54, 62)
    )
    assert 1 < low.lasts < high.lasts < 24 and not high.stations["units"]["cs"].iloc[1:].any()


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"profile": None}, "needs a profile"),
        ({"profile": [1, 2]}, "expected a file, a DataFrame"),
        ({"step": 0}, "number of minutes"),
        ({"step": "15"}, "number of minutes"),
        ({"profile": 86400}, "are the times in hours"),
        ({"end": "cyclic"}, "unknown end"),
        ({"trip": "main"}, "no supply, station, unit, regulator or valve 'main'"),
        ({"trip": "cs", "end": "full"}, "the end is 'free'"),
        ({"start": {"cs": 90}}, "expected a steady result"),
        ({"time_limit": -1}, "positive number"),
    ],
)
def test_bad_arguments_are_named(given, cause):
    with pytest.raises(gp.InputError, match=cause):
        gp.plan(trunk(), **{"profile": DAY} | given)


def test_a_start_or_a_model_that_does_not_fit_is_refused():
    with pytest.raises(gp.InputError, match="the start: nodes: 'terminal' is not in the case"):
        gp.plan(trunk(), 2, start=gp.solve(gp.example("gun-barrel")))
    with pytest.raises(gp.InputError, match=r"50\.00 bar at node 'city', which its limits do not allow"):
        gp.plan(trunk().with_changes("city", p_min=55), 2, start=gp.solve(trunk()))
    with pytest.raises(gp.InputError, match="chooses its own start"):
        gp.plan(trunk(), 2, start=gp.solve(trunk()), end="periodic")
    with pytest.raises(gp.InputError, match="build_plan_model"):
        gp.plan(gp.build_model(trunk()), 2)
    with pytest.raises(gp.InputError, match="has its profile"):
        gp.plan(gp.build_plan_model(trunk(), 2), 2)
