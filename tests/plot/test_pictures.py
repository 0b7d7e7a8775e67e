import math
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from matplotlib import colormaps, pyplot
from matplotlib.text import Annotation, Text
from scipy.spatial import KDTree

import gaspyomo as gp
from gaspyomo.plot.positions import Sketch
from tests.cases import AWKWARD, LINE_COST, PLAIN, SAVED, arc, awkward_network, comparison, line, network, node, state

plot = gp.plot
TABLE = pd.DataFrame(
    {
        "status": ["feasible", "optimal", "unknown", "unavailable"],
        "gap": [0.0123, 0, None, None],
        "seconds": [0.1, 9, 2, None],
    },
    ["nbh", AWKWARD[1], "ipopt", "baron"],
)


@cache
def solved(name):
    model = gp.build_model(gp.example(name))
    return model, gp.solve(model)


def drawn(ax, name):
    return next(each for each in ax.get_children() if name in (each.get_gid(), each.get_label()))


PICTURES = {
    "network_map": lambda: solved("C")[1],
    "compressor_map": lambda: solved("A")[1],
    "pressure_profile": lambda: solved("C")[1],
    "convergence": lambda: solved("C")[1],
    "comparison": lambda: TABLE,
    "scenarios": lambda: TABLE.assign(objective=[5.0, 6.0, None, None]),
    "cycle_cost": lambda: solved("A")[0],
    "changes": lambda: gp.saving(gp.example("C").with_demand(0.98), solved("C")[1]),
    "throughput": lambda: gp.capacity(gp.example("A"), curve=4),
} | dict.fromkeys(("line_pack", "pressures", "running_units"), lambda: gp.read_plan(SAVED / "plan-1.json"))
PICTURES |= dict.fromkeys(("performance_profile", "time_to_target", "cost_against_time", "primal_integral"), comparison)


@pytest.mark.parametrize("name", plot.__all__)
def test_a_picture_takes_its_axes_names_its_units_and_has_no_labels_that_overlap(name):
    figure, ax = pyplot.subplots(figsize=(6, 4), layout="constrained")
    assert getattr(plot, name)(PICTURES[name](), ax=ax) is ax
    assert pyplot.get_fignums() == [figure.number]
    figure.canvas.draw()
    titles = [text for each in figure.axes for text in (each.get_xlabel(), each.get_ylabel()) if text]
    with_one = "network_map", "comparison", "scenarios", "changes", "running_units", "primal_integral"
    assert len(titles) >= (1 if name in with_one else 2)
    assert all(text.endswith(")") for text in titles)
    assert 0 <= ax.get_legend().get_window_extent().x0 < ax.get_legend().get_window_extent().x1 <= figure.bbox.x1
    boxes = [text.get_window_extent() for text in ax.findobj(Annotation) if text.get_visible()]
    assert not any(a.overlaps(b) for a, b in combinations([*boxes, ax.get_legend().get_window_extent()], 2))


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("name", ["network_map", "compressor_map", "pressure_profile", "convergence", "comparison"])
def test_a_dollar_is_no_formula(name):
    ax = getattr(plot, name)(
        TABLE if name == "comparison" else gp.solve(awkward_network().with_changes(name=AWKWARD[1]))
    )
    ax.figure.canvas.draw()  # as a formula, this name has a syntax error
    assert any(AWKWARD[1] in text.get_text() for text in ax.findobj(Text))


def test_the_map_shows_pressure_flow_direction_and_mode():
    places = {"s": 0, "in": 1, "out": 2, "t": 3}
    pipes = [arc("s", "in", k=0.09), arc("t", "out", k=0.11)]  # the second is drawn against its flow
    base = network(pipes=pipes, valves=[arc("s", "t", modes=["closed"])])
    ax = plot.network_map(gp.solve(base.with_changes({name: {"x": x, "y": 0} for name, x in places.items()})))
    junctions, arrows = drawn(ax, "junction"), drawn(ax, "arrows")
    assert junctions.get_facecolors() == pytest.approx(colormaps["viridis"]([0.0, 1.0]))  # 40 and 60 bar
    assert drawn(ax, "station, active").get_offsets().tolist() == [[1.5, 0]]
    assert len(drawn(ax, "valve, closed").get_offsets()) == 1
    assert arrows.U.tolist() == [1, 1, 1]
    result = solved("C")[1]
    flows = np.abs([*result.stations.flow, *result.pipes.flow])
    assert np.corrcoef(flows, drawn(plot.network_map(result), "arcs").get_linewidths())[0, 1] == pytest.approx(1)


def test_every_element_of_a_small_network_is_named():
    ax = plot.network_map(solved("A")[0])
    ax.figure.canvas.draw()
    assert sum(text.get_visible() for text in ax.findobj(Annotation)) == 15 + 6


@pytest.mark.parametrize("missing", [1, 10, None], ids=["none has", "most have", "all the same"])
@pytest.mark.parametrize("size", [(6, 1), (130, 22)])
def test_nodes_without_usable_coordinates_are_laid_out_apart(size, missing):
    generated = gp.generate(*size, seed=1)
    nodes = [
        replace(each, x=0, y=0) if missing is None else replace(each, x=None, y=None) if i % missing == 0 else each
        for i, each in enumerate(generated.nodes)
    ]
    sketch = Sketch.of(replace(generated, nodes=tuple(nodes)))
    lengths = np.linalg.norm(sketch.corners[:, 0] - sketch.corners[:, 2], axis=1)
    nearest = KDTree(sketch.places).query(sketch.places, 2)[0][:, 1]
    assert nearest.min() > 0
    assert np.median(nearest) > 0.3 * np.median(lengths)


def test_islands_and_lone_nodes_do_not_cover_each_other():
    islands = network(nodes=[*line()["nodes"], *map(node, "abc")], valves=[arc("a", "b")])
    places = Sketch.of(islands).places
    assert KDTree(places[:4]).query(places[4:])[0].min() >= 1
    plot.network_map(gp.solve(network(nodes=[node("a")], pipes=[], stations=[]))).figure.canvas.draw()


def test_operating_points_lie_on_the_limits_that_bind():
    result, checked = solved("C")[1], 0
    for name, binding in result.stations.binding.items():
        for limit, label in ("surge", "surge"), ("stonewall", "choke (stonewall)"):
            if limit in binding:
                ax = plot.compressor_map(result, name)
                ((intake, head),) = drawn(ax, "operating point").get_xydata()
                assert np.interp(intake, *drawn(ax, label).get_data()) == pytest.approx(head, rel=1e-3)
                checked += 1
    assert checked > 1
    points = drawn(plot.compressor_map(result, "m"), "operating point").get_xdata()
    assert len(points) == sum(station.type == "m" for station in result.network.stations)


def test_a_unit_with_no_map_shows_its_power_limit():
    ax = plot.compressor_map(gp.solve(network(compressor_types=[PLAIN | {"power_max": LINE_COST * 1.000001}])))
    assert drawn(ax, "operating point").get_xydata()[0] == pytest.approx([100, 1.5])
    assert np.interp(100, *drawn(ax, "power limit").get_data()) == pytest.approx(1.5, rel=1e-3)


def test_the_profile_follows_the_gas_with_the_models_limits():
    pipes = [arc("s", "in", k=0.09, length_km=30), arc("t", "out", k=0.11, length_km=50)]
    model = gp.build_model(network(pipes=pipes))
    model.pressure["in"].setlb(33)
    ax = plot.pressure_profile(result := gp.solve(model))
    assert drawn(ax, "pressure").get_xydata() == pytest.approx(np.array([[0, 50], [30, 40], [30, 60], [80, 50]]))
    assert drawn(ax, "lower limit").get_ydata().tolist() == [20, 33, 20, 50]
    assert drawn(ax, "pipe").get_xydata()[8] == pytest.approx([15, math.sqrt(50**2 - 450)])
    assert drawn(plot.pressure_profile(result, ["t", "in"]), "pressure").get_ydata() == pytest.approx([50, 60, 40])


def test_convergence_marks_each_gain_by_its_stage(tmp_path):
    result = gp.solve(gp.example("A"), "nbh-paper")
    result.save(tmp_path / "result.json")
    for source, label in (result, "time (s)"), (gp.read_result(tmp_path / "result.json"), "new best point (number)"):
        ax = plot.convergence(source)
        assert drawn(ax, "cycle").get_ydata().tolist() == result.history.cost[1:].tolist()
        assert ax.get_xlabel() == label


def test_the_comparison_has_a_verdict_for_each_solver():
    verdicts = [text.get_text() for text in plot.comparison(TABLE).child_axes[0].get_yticklabels()]
    assert verdicts == ["1.23 %", "0.00 %, proven", "no point", "unavailable"]


def test_the_cost_round_a_cycle_is_that_of_the_closed_form():
    types = [PLAIN, PLAIN | {"id": "worn", "efficiency": 0.4}]
    stations = [arc("in", "out", id="new", type="plain", flow_max=70), arc("in", "out", id="old", type="worn")]
    gp.solve(model := gp.build_model(network(compressor_types=types, stations=stations)))
    before = state(model)
    step, cost = drawn(plot.cycle_cost(model, "old"), "cost").get_data()
    inside = (step >= 0) & (step <= 70)
    assert inside.sum() >= 20
    assert cost[inside] == pytest.approx(LINE_COST * (1.3 + step[inside] / 100))
    assert np.isnan(cost[~inside]).all()
    assert state(model) == before


def test_the_cost_round_a_cycle_is_that_of_gas_dp():
    model, result = solved("A")
    step, cost = drawn(plot.cycle_cost(model, gp.topology(result.network).cycles[0], points=6), "cost").get_data()
    assert np.isfinite(cost).sum() > 3
    for change, found in zip(step[np.isfinite(cost)], cost[np.isfinite(cost)], strict=True):
        fixed = gp.build_model(result.network)
        fixed.station_flow["cs4"].fix(result.stations.flow["cs4"] + change)
        pyo.SolverFactory("gas_dp").solve(fixed)
        assert found == pytest.approx(fixed.cost(), rel=2e-3)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda model, result: plot.network_map("A"), "expected a result, a solved model or a network"),
        (lambda model, result: plot.network_map(result, ax=3), "ax should be"),
        (lambda model, result: plot.network_map(replace(result, network=None)), r"read_result\(path, network\)"),
        (lambda model, result: plot.compressor_map(result, "cs99"), "no station or compressor type 'cs99'"),
        (lambda model, result: plot.pressure_profile(result.network), "needs a point"),
        (lambda model, result: plot.pressure_profile(result, "n1"), "list of two or more"),
        (lambda model, result: plot.pressure_profile(result, ["n1", "x"]), "unknown node 'x'"),
        (lambda model, result: plot.comparison(result), "gaspyomo.compare"),
        (lambda model, result: plot.cycle_cost(result), "expected a solved model"),
        (lambda model, result: plot.cycle_cost(gp.build_model(result.network)), "solve it first"),
        (lambda model, result: plot.cycle_cost(model, "cs1"), "'cs1' is on no cycle"),
        (lambda model, result: plot.cycle_cost(model, {"cs4": 1, "cs5": 1}), "do not form a cycle"),
        (lambda model, result: plot.cycle_cost(model, 1), "its number, 0 to 0"),
    ],
)
def test_what_cannot_be_drawn_is_named_and_opens_no_figure(draw, message):
    with pytest.raises(gp.InputError, match=message):
        draw(*solved("A"))
    assert not pyplot.get_fignums()


@pytest.mark.filterwarnings("ignore:Glyph")
def test_a_study_shows_each_cost_and_puts_the_rest_in_lanes_below():
    statuses = ["feasible", "infeasible", "optimal", "crashed", "unknown", "feasible"]
    costs, names = [5.0, None, 9.0, None, None, 7.0], [*AWKWARD, "e", "f"]
    table = pd.DataFrame({"status": statuses, "objective": costs, "demand": [6, 5, 4, 3, 2, 1]}, names)
    ax = gp.plot.scenarios(table)
    ax.figure.canvas.draw()
    points = {line.get_label(): line.get_xydata().tolist() for line in ax.lines}
    assert points.pop("feasible: 3") == [[0, 5], [2, 9], [5, 7]] and ax.get_xticklabels()[1].get_text() == AWKWARD[1]
    assert {label: x for label, ((x, y),) in points.items() if y < min(ax.get_yticks())} == {
        "infeasible: 1": 1,
        "no point found: 1": 4,
        "not solved: 1": 3,
    }
    assert gp.plot.scenarios(table, "demand").lines[0].get_xdata().tolist() == [6, 4, 1]
    assert len(gp.plot.scenarios(table[table.objective.isna()]).lines) == 3
    with pytest.raises(gp.InputError, match="did you mean 'demand'"):
        gp.plot.scenarios(table, "demnd")
