"""Proofs, bounds, plans, batches, exports and pictures where gases mix."""

import random

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import gaspyomo as gp
from gaspyomo import plot
from gaspyomo.solvers.answer import SolveOptions
from gaspyomo.solvers.job import Job
from gaspyomo.studies.planning.check import check_plan
from tests.cases import arc, gaslib_582, needs_shared, node
from tests.mixing.networks import METHANE, case, of_methane, pipe, two_ends, two_routes

GASES = (
    {"methane": 0.9, "ethane": 0.1},
    {"methane": 0.8, "nitrogen": 0.2},
    {"methane": 0.85, "ethane": 0.12, "H2": 0.03},
)


def with_random_gases(seed):
    network = gp.generate(4, 1, seed=seed, modes=seed % 2 == 0, loops=1)
    rng = random.Random(seed)
    sources = [node for node in network.nodes if node.supply and node.supply > 0]
    return network.with_changes(
        {node.id: {"composition": rng.choice(GASES), "supply": node.supply} for node in sources}
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_ranges_of_a_proof_hold_a_point_of_any_mixture_and_the_bound_lies_below(seed):
    model = gp.build_model(with_random_gases(seed))
    ranges = Job(model, SolveOptions(0.0)).prover.ranges
    result = gp.solve(model, bound=True, time_limit=2, diagnose=False)
    if result.objective is None:
        pytest.skip("these gases leave no point")
    flows = pd.concat([result.pipes.flow, result.stations.flow])
    for (low, high), value in zip(ranges().pressure + ranges().flow, [*result.nodes.pressure, *flows], strict=True):
        assert low - 1e-5 <= value <= high + 1e-5
    assert result.bound <= result.objective


def test_a_flow_is_proven_too_much_only_if_it_is_for_the_densest_gas():
    def line(flow):
        nodes = [node("s", flow, p_max=60.0, composition=GASES[1]), node("t", -flow, p_min=40.0)]
        return of_methane(nodes, [pipe("s", "t")])

    most = gp.capacity(line(50.0), at="t").capacity.delivery
    assert gp.solve(line(0.999 * most)).status == "feasible"
    assert gp.solve(line(0.999 * most).with_changes(mixing=False), diagnose=False).status == "infeasible"
    assert gp.solve(line(1.02 * most), diagnose=False).status == "infeasible"


@needs_shared
def test_gaslib_582_mixes_its_own_gases_and_its_days_stay_decided():
    network = gaslib_582("cold13", conventions=None)
    result = gp.solve(network, diagnose=False)
    assert result.status == "feasible"
    values = [node.calorific_value for node in network.nodes if node.calorific_value]
    assert min(values) - 0.02 <= result.nodes.calorific_value.min() < result.nodes.calorific_value.max() - 1
    assert result.nodes.calorific_value.max() <= max(values) + 0.02
    assert result.nodes.energy.sum() == pytest.approx(0, abs=0.01 * result.nodes.energy.abs().sum())
    assert gp.solve(network.with_demand(3), diagnose=False).status == "infeasible"


def test_a_batch_gives_each_scenario_its_own_mixture(tmp_path):
    table = pd.DataFrame({"west supply": [60, 20], "east supply": [20, 60]}, index=["west", "east"])
    days = gp.scenarios(two_ends(40.0, 40.0), table)
    gp.solve_many(days, output=tmp_path, workers=1)
    fronts = [gp.read_result(tmp_path / f"{name}.json").nodes.hydrogen["a"] for name in days]
    assert fronts == pytest.approx([0, gp.solve(two_ends(20.0, 60.0)).nodes.hydrogen["a"]], abs=1e-5)


def nearly_alike(**gas):
    nodes = [
        node("rich", supply_min=0.0, supply_max=200.0, p_max=50.0, composition={"methane": 0.93, "ethane": 0.07}),
        node("in", 30.0),
        node("out"),
        node("town", -120.0, p_min=50.0),
    ]
    stations = [arc("in", "out", id="cs", type="plain")]
    return of_methane(nodes, [pipe("rich", "in"), pipe("out", "town")], stations=stations, gas=METHANE | gas)


@pytest.mark.parametrize("gas", [{}, {"soil_temperature": 278.15}])
def test_a_plan_gives_each_pipe_its_steady_gas(gas, tmp_path):
    network = nearly_alike(**gas)
    steady = gp.solve(network)
    plan = gp.plan(network, 3, start=steady)
    assert any("keeps its steady mixture" in note for note in plan.notes)
    pressures = plan.table("nodes pressure").iloc[0]
    assert pressures.tolist() == pytest.approx(steady.nodes.pressure.tolist(), abs=0.06)
    assert plan.table("pipes line_pack").iloc[0].tolist() == pytest.approx(steady.pipes.line_pack.tolist(), rel=3e-3)
    plan.save(tmp_path / "plan.json")
    assert check_plan(network, gp.read_plan(tmp_path / "plan.json", network), None)[0] == []
    with pytest.raises(gp.InputError, match="no gas that this network can have"):
        check_plan(network, gp.plan(network.with_changes(mixing=False), 3), None)


@pytest.mark.parametrize(
    ("network", "cause"),
    [
        (two_ends(40.0, 40.0), "the gas of 'east' differs too much"),
        (nearly_alike().with_changes("town", energy=-6000), "what 'town' takes depends on the gas"),
        (nearly_alike().with_changes("town", wobbe_max=54), "the limits on the gas at 'town' may bind"),
    ],
)
def test_a_plan_refuses_by_name_what_it_would_have_to_average(network, cause):
    with pytest.raises(gp.InputError, match=f"mixed: .*{cause}.*mixing=false"):
        gp.plan(network, 3)


def test_pandapipes_finds_the_pressures_of_a_mixed_network():
    pandapipes = pytest.importorskip("pandapipes")
    result = gp.solve(two_ends(20.0, 60.0))
    net = gp.to_pandapipes(result)
    pandapipes.pipeflow(net, max_iter_hyd=100)
    assert (net.res_junction.p_bar + 1.01325).tolist() == pytest.approx(result.nodes.pressure.tolist(), abs=0.05)


def test_the_map_shows_the_front():
    result = gp.solve(two_ends(20.0, 60.0))
    for colour, label in ("hydrogen", "hydrogen (mol %)"), ("east", "gas from east (mol %)"):
        ax = plot.network_map(result, colour=colour)
        assert ax.figure.axes[1].get_ylabel() == label
        west, middle, east, _ = next(lines for lines in ax.collections if lines.get_gid() == "arcs").get_colors()
        assert np.allclose(middle, east)
        assert not np.allclose(middle, west)
        plt.close(ax.figure)
    with pytest.raises(gp.InputError, match="cannot be coloured by 'wobe'; did you mean 'wobbe'"):
        plot.network_map(result, colour="wobe")


def test_the_report_and_the_workbook_have_the_gas(tmp_path):
    result = gp.simulate(case("everything"))
    gp.write_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("Map by hydrogen", "Map by wobbe", "Map by temperature", "cooler_duty"))
    result.to_excel(tmp_path / "result.xlsx")
    shares = pd.read_excel(tmp_path / "result.xlsx", "shares", index_col=0)
    assert shares.sum(axis=1).tolist() == pytest.approx([1] * len(shares), abs=1e-5)


@pytest.mark.parametrize("solver", ["ipopt", "bonmin"])
def test_other_solvers_solve_the_same_model(solver):
    limited = two_routes(hydrogen_max=0.05).with_changes({"cs": {"modes": "active"}, "v": {"modes": "open"}})
    assert gp.solve(limited, solver).objective == pytest.approx(gp.solve(limited).objective, rel=1e-4)
