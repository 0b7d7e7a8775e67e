"""A plan against closed forms, steady solves, published pressures and the outside checker."""

import math

import numpy as np
import pandas as pd
import pytest

import gaspyomo as gp
from gaspyomo.studies.planning.replay import PipeSchedule, replay
from tests.cases import SHARED, ZRT, arc, needs_shared, node
from tests.studies.planning.lines import DAY, assert_checker_accepts, faults, pipe, trunk, waves

TRANSIENT = SHARED / "transient"


def lone(length=100, **more):
    nodes = [node("well", None, 60, 60, supply_min=-500, supply_max=500), node("city", -100, 5, 80)]
    return trunk(nodes=nodes, pipes=[pipe("well", "city", "main", length, **more)], stations=[])


def hilly():
    network = trunk(
        {"fuel_from": "in"},
        compressor_types=[{"id": "plain", "kind": "ratio", "ratio_max": 2, "efficiency": 0.8, "fuel": [500, 3]}],
        gas={
            "gas_constant": 500,
            "temperature": 290,
            "compressibility": 0.9,
            "isentropic_exponent": 1.3,
            "z_law": "cnga",
            "heating_value": 47,
        },
    )
    return network.with_changes({"city": {"height": 600}, "well": {"height": 200}, "main": {"friction": "colebrook"}})


def test_a_closed_pipe_gains_the_gas_that_is_let_in():
    network = lone().with_changes({"well": {"supply": 100, "p_min": 40, "p_max": 80}})
    start = gp.solve(network.with_changes("well", p_min=60, p_max=60))
    plan = gp.plan(network, {"time [h]": [0, 0.25, 3], "city demand [kg/s]": [100, 80, 80]}, start=start, end="free")
    pack = plan.overview.line_pack
    assert pack.iloc[0] == pytest.approx(start.pipes.line_pack["main"], rel=1e-3)
    assert pack.iloc[-1] - pack.iloc[0] == pytest.approx(20 * 3600 * (3 - 0.125), rel=6e-3)


def test_a_small_wave_is_damped_and_delayed_as_the_diffusion_equation_has_it():
    network, omega = lone(200, diameter=1200), 2 * math.pi / (4 * 3600)
    times = np.arange(0, 4.01, 0.05)
    day = {"time [h]": times, "city demand [kg/s]": 100 + 2 * np.cos(omega * 3600 * times).round(9)}
    plan, main = gp.plan(network, day, step=3, end="periodic"), network.pipes[0]
    mean = (60 + math.sqrt(60**2 - main.k * 100**2)) / 2
    resistance, capacity = main.k * 100 / mean, 200e3 * main.area * 1e5 / ZRT
    expected = 2 / np.cosh(np.sqrt(1j * omega * resistance * capacity))
    flow = plan.pipes["flow_in"]["main"].iloc[:-1]
    found = 2 * np.mean(flow.to_numpy() * np.exp(-1j * omega * 3600 * flow.index.to_numpy()))
    assert abs(expected) < 1.8 and found == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("make", [trunk, hilly])
def test_the_replay_holds_a_steady_state(make):
    steady = gp.solve(network := make())
    ends = ([steady.nodes.pressure[getattr(each, end)] for each in network.pipes] for end in ("from_node", "to_node"))
    drive = PipeSchedule(*(np.outer(own, [1, 1]) for own in (*ends, steady.pipes.flow, steady.pipes.flow)))
    outlet, pack = replay(network, network.pipes, np.array([0.0, 20.0]), drive, is_periodic=False)
    assert outlet == pytest.approx(drive.p_out, abs=0.005)
    assert pack[:, 1] == pytest.approx(steady.pipes.line_pack.to_numpy(), rel=2e-3)


@pytest.mark.parametrize("end", ["free", "full", "periodic"])
@pytest.mark.parametrize("make", [trunk, hilly, lambda: gp.example("A")])
def test_a_constant_profile_is_no_costlier_than_the_steady_optimum(make, end):
    plan, steady = gp.plan(network := make(), 6, step=60, end=end), gp.solve(network)
    assert plan.objective <= 6 * steady.objective * (1 + (2e-4 if network.gas.real else 1e-7))
    assert end != "periodic" or plan.objective == pytest.approx(6 * steady.objective, rel=2e-4)


@pytest.mark.slow
def test_the_line_pack_carries_a_peak_that_no_steady_state_meets_with_smooth_set_points():
    plan = gp.plan(network := trunk(), DAY, end="periodic")
    assert plan.status == "feasible" and not faults(network, plan, DAY)
    assert plan.nodes["supply"]["well"].max() <= 105 + 1e-6 < -plan.nodes["supply"]["city"].min()
    for values in plan.stations["p_out"]["cs"], plan.stations["flow"]["cs"], plan.pipes["flow_out"]["feeder"]:
        steps = np.diff(values)
        assert np.count_nonzero(np.diff(np.sign(steps[np.abs(steps) > 1e-3 * values.mean()]))) <= 10


def test_a_real_gas_on_hills_burns_its_fuel_and_keeps_its_mass():
    plan = gp.plan(network := hilly(), day := waves(70, 105), step=30, end="periodic")
    assert plan.status == "feasible" and not faults(network, plan, day)
    fuel, net = plan.stations["fuel_gas"]["cs"], plan.nodes["supply"].sum(axis=1)
    assert fuel.to_numpy() == pytest.approx((500 + 3 * plan.stations["power"]["cs"].to_numpy()) / 47e3, rel=1e-5)
    assert net.iloc[:-1].sum() == pytest.approx(fuel.iloc[:-1].sum(), rel=1e-5)


def test_fixed_sources_keep_their_nomination_though_the_first_time_does_not_balance():
    network = trunk().with_changes("well", supply=90)
    plan = gp.plan(network, day := waves(75, 105), step=60)
    assert plan.nodes["supply"]["well"].to_numpy() == pytest.approx(90) and not faults(network, plan, day)
    assert (plan.pipes["flow_in"] - plan.pipes["flow_out"]).iloc[0].sum() == pytest.approx(15)


def test_pipes_without_sizes_obey_the_steady_law_and_are_named():
    network = trunk(pipes=[arc("well", "in", id="feeder", k=0.05), pipe("out", "city", "main", 150)])
    plan = gp.plan(network, DAY, step=60)
    pressure, flow = plan.nodes["pressure"], plan.pipes["flow_in"]["feeder"]
    assert (pressure["well"] ** 2 - pressure["in"] ** 2).to_numpy() == pytest.approx(0.05 * flow.to_numpy() ** 2)
    assert not plan.pipes["line_pack"]["feeder"].any() and "store no gas" in plan.notes[0] and "feeder" in plan.notes[0]


def test_coarse_steps_are_refined_until_the_replay_agrees():
    network = lone(120, diameter=750)
    day = {"time [h]": [0, 4, 8, 12], "city demand [kg/s]": [20, 105, 20, 20]}
    coarse = gp.plan(gp.build_plan_model(network, day, step=240, end="free"))
    assert coarse.status == "violated" and "pipe 'main'" in coarse.failure.cause and faults(network, coarse)
    plan = gp.plan(network, day, step=240, end="free")
    assert plan.status == "feasible" and len(plan.times) > len(coarse.times) and not faults(network, plan, day)


def test_a_peak_between_two_steps_gets_times_of_its_own():
    plan = gp.plan(trunk(), {"time [h]": [0, 1.2, 1.4, 1.6, 4], "city demand [kg/s]": [80, 80, 110, 80, 80]}, step=60)
    assert plan.nodes["supply"]["city"][1.4] == pytest.approx(-110)
    plan = gp.plan(trunk(), {"time [h]": [0, 1.2, 1.4, 1.6, 4], "city p_min [bar]": [50, 50, 50.2, 50, 50]}, step=60)
    assert plan.nodes["pressure"]["city"][1.4] >= 50.2


@needs_shared
def test_the_yamal_line_has_its_published_pressures():
    plan = gp.plan(gp.read(TRANSIENT / "yamal.json"), TRANSIENT / "yamal-day.csv", step=6, end="free")
    hours, expected = pd.read_csv(TRANSIENT / "yamal-expected.csv").to_numpy().T
    assert np.interp(hours, plan.times, plan.nodes["pressure"]["outlet"]) == pytest.approx(expected, abs=0.2)


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(
    ("case", "day", "step", "best"), [("peak-day", "peak-day", 15, 67_560), ("gaslib-40", "gaslib-40-day", 60, 156_193)]
)
def test_the_reference_days_are_met_and_the_checker_accepts_them(case, day, step, best, tmp_path):
    network, profile = gp.read(TRANSIENT / f"{case}.json"), pd.read_csv(TRANSIENT / f"{day}.csv")
    plan = gp.plan(network, profile, step=step, end="periodic")
    assert plan.objective <= 1.01 * best
    assert_checker_accepts(network, profile, plan, tmp_path)


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("end", ["free", "full"])
def test_the_checker_accepts_a_plan_over_hills(end, tmp_path):
    network = trunk().with_changes({"city": {"height": 400}, "well": {"height": -100}})
    assert_checker_accepts(network, DAY, gp.plan(network, DAY, step=30, end=end), tmp_path)
