"""Each kind of element against a closed form."""

import math

import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from tests.cases import LINE_COST, PLAIN, ROOT, ZRT, arc, line, network, node, power

NODES, PIPES, (STATION,) = (line()[table] for table in ("nodes", "pipes", "stations"))
ALL_MODES = ["active", "bypass", "closed"]
S = 2 * 9.80665 * 500 / ZRT
CASES = {
    "power": ({}, LINE_COST),
    "ratio": ({"cost": "ratio", "stations": [STATION | {"a": 700, "alpha": 0.25}]}, 700 * 100 * (1.5**0.25 - 1)),
    "fuel runs the fewest units within their power": (
        {
            "cost": "fuel",
            "compressor_types": [PLAIN | {"fuel": [500, 3], "power_max": LINE_COST / 2.5}],
            "stations": [STATION | {"units": 5}],
        },
        3 * 500 + 3 * LINE_COST,
    ),
    "uphill": (
        {"nodes": [*NODES[:3], NODES[3] | {"height": 500}]},
        power(100, math.sqrt(math.exp(S) * 2500 + 1100 * math.expm1(S) / S) / 40),
    ),
    "pipe drawn against its flow": ({"pipes": [arc("in", "s", k=0.09), PIPES[1]]}, LINE_COST),
    "parallel pipes": ({"pipes": [arc("s", "in", k=0.36), arc("in", "s", k=0.36), PIPES[1]]}, LINE_COST),
    "idle loop and loop of short pipes": (
        {
            "nodes": [*NODES, node("x"), node("y"), node("z")],
            "pipes": [*PIPES, *(arc(a, b, k=1) for a, b in ("tx", "xy", "yt")), arc("t", "z", k=0), arc("z", "t", k=0)],
        },
        LINE_COST,
    ),
    "a least ratio": ({"compressor_types": [PLAIN | {"ratio_min": 1.7}]}, power(100, 1.7)),
    "bypass when no lift is needed": (
        {
            "nodes": [*NODES[:3], NODES[3] | {"p_min": 21}],
            "compressor_types": [PLAIN | {"ratio_min": 1.2}],
            "stations": [STATION | {"modes": ALL_MODES}],
        },
        0,
    ),
    "the poorer of two stations closes": (
        {
            "compressor_types": [PLAIN, PLAIN | {"id": "poor", "efficiency": 0.5}],
            "stations": [
                STATION | {"id": name, "type": name, "modes": ALL_MODES, "flow_min": 10} for name in ("poor", "plain")
            ],
        },
        LINE_COST,
    ),
    "a valve beside the station closes": ({"valves": [arc("in", "out")]}, LINE_COST),
    "gas circles round the station": (
        {"pipes": [*PIPES, arc("out", "in", k=20)]},
        power(100 + math.sqrt((60**2 - 40**2) / 20), 1.5),
    ),
    "a regulator takes its least drop": (
        {
            "nodes": [*NODES[:3], node("t"), node("town", -100.0, p_min=45.0)],
            "regulators": [arc("t", "town", dp_min=5)],
        },
        LINE_COST,
    ),
    "a flexible source downstream gives its most": (
        {
            "nodes": [
                node("s", p_max=50.0, supply_min=0, supply_max=200),
                NODES[1],
                node("out", supply_min=0, supply_max=20),
                NODES[3],
            ]
        },
        power(80, 60 / math.sqrt(2500 - 0.09 * 80**2)),
    ),
}


@pytest.mark.parametrize("solver", ["nbh", "scip"])
@pytest.mark.parametrize("name", CASES)
def test_the_optimum_is_the_closed_form(name, solver):
    if solver == "scip":
        pytest.importorskip("pyscipopt")
    changes, cost = CASES[name]
    assert gp.solve(network(**changes), solver, time_limit=10).objective == pytest.approx(
        cost, rel=2e-4 if solver == "scip" else 1e-6, abs=1e-6
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"stations": [STATION | {"p_out_max": 59}]},
        {"stations": [STATION | {"p_in_min": 41}]},
        {"stations": [STATION | {"flow_max": 99}]},
        {"pipes": [PIPES[0] | {"flow_max": 99}, PIPES[1]]},
        {"compressor_types": [PLAIN | {"ratio_max": 1.49}]},
        {"compressor_types": [PLAIN | {"power_max": 0.99 * LINE_COST}]},
        {"valves": [arc("in", "out", dp_max=19)]},
        {"stations": [arc("out", "in", type="plain")]},
    ],
)
def test_each_limit_is_in_the_model(changes):
    pytest.importorskip("pyscipopt")
    assert gp.solve(network(**changes), "scip", time_limit=10).status == "infeasible"
    assert gp.solve(network(**changes)).status == "infeasible"


def test_the_model_is_plain_pyomo_with_the_promised_names():
    model = gp.build_model(gp.example("modes")).clone()
    assert type(model) is pyo.ConcreteModel
    assert isinstance(model.cost, pyo.Objective)
    assert all(isinstance(model.component(n), pyo.Var) for n in ("pressure", "supply", "pipe_flow", "station_flow"))
    assert model.units["cs1"].is_integer()
    assert model.station_mode["cs1", "bypass"].is_binary()


def test_each_component_has_a_doc_and_the_rows_name_the_gas(capsys):
    saved = ROOT / "tests/released/saved/case-1-configurations.json", ROOT / "tests/released/saved/yard.json"
    for case in (gp.example("modes"), *map(gp.read, saved)):
        assert all(component.doc for component in gp.build_model(case).component_objects())
    gp.build_model(network()).pprint()
    shown = capsys.readouterr().out
    assert "(4c) p_from^2 - p_to^2 = k u|u|" in shown
    assert "pressure[out] - pressure[in]*(1 + 1000*gas_m/gas_zRT*head[cs])**(1/gas_m)" in shown
