"""`infeasible` comes only with a proof, and no proof excludes a verified point."""

import math
import time
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from gaspyomo.bounds.infeasibility import Refutation, require_cuts
from gaspyomo.solvers.answer import SolveOptions
from gaspyomo.solvers.job import Job
from tests.cases import PLAIN, SHARED, arc, needs_shared, network, node
from tests.tiny import tiny


def reason(case):
    return gp.solve(case, time_limit=5).diagnosis.reason


def status(model):
    return gp.solve(model, diagnose=False).status


def mesh(share):
    """Two ways side by side, with a crossing that carries nothing. At a share of 1 they are just enough."""
    flow = share * 2 * math.sqrt((50**2 - 30**2) / 0.2)
    nodes = [node("s", flow, p_max=50.0), node("a"), node("b"), node("t", -flow, p_min=30.0)]
    pipes = [arc(*ends, k=0.1) for ends in ("sa", "sb", "at", "bt", "ab")]
    return network(nodes=nodes, pipes=pipes, stations=[])


def test_a_pipe_is_named_with_the_limits_behind_it():
    assert reason(network().with_changes("s-in", k=0.3)) == (
        "pipe 's-in' cannot carry 100 kg/s from at most 50.00 bar at node 's' to at least 20.00 bar at node 'in'"
    )


def test_a_cut_is_found_where_no_single_node_shows_it():
    nodes = [node("s", 100.0), *map(node, "abcd"), node("t", -100.0)]
    pipes = [arc(*ends, k=0.0) for ends in ("sa", "sb", "ab", "cd", "ct", "dt")]
    pipes += [arc(*ends, k=0.0, flow_max=45) for ends in ("ac", "bd")]
    found = reason(network(nodes=nodes, pipes=pipes, stations=[]))
    assert "at least 100 kg/s" in found
    assert "at most 90 kg/s" in found
    assert "pipe 'a-c', pipe 'b-d'" in found


@pytest.mark.parametrize(("share", "expected"), [(0.999, "feasible"), (1, "feasible"), (1.01, "infeasible")])
def test_a_mesh_is_decided_on_both_sides_of_its_capacity(share, expected):
    assert status(mesh(share)) == expected


def test_a_miss_within_the_give_is_unknown():
    assert status(network(compressor_types=[PLAIN | {"ratio_max": 1.5 - 2e-5}])) == "unknown"


@pytest.mark.parametrize(
    "loosen",
    [
        lambda model: model.pipe_loss["s-in"].deactivate(),
        lambda model: model.balance["in"].deactivate(),
        lambda model: model.pressure["s"].setub(None),
        lambda model: model.head["cs"].setub(500),
    ],
)
def test_no_proof_is_claimed_where_an_edit_allows_more_than_the_network(loosen):
    model = gp.build_model(network().with_changes("out-t", k=0.9))
    assert status(model) == "infeasible"
    loosen(model)
    assert status(model) == "unknown"


def test_the_plug_in_reports_a_proof_in_pyomos_terms(caplog):
    results = pyo.SolverFactory("nbh").solve(gp.build_model(mesh(2)))
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
    assert "and there is none" in caplog.text


@needs_shared
def test_wide_ranges_on_a_large_network_do_not_mislead_highs():
    case = gp.read(SHARED / "matgas/gaslib-582-G.m")  # it has a point
    ranges = {node.id: sorted((node.supply / 70, node.supply * 15)) for node in case.nodes if node.supply}
    case = case.with_changes(
        {name: {"supply_min": a, "supply_max": b} for name, (a, b) in ranges.items()}, table="nodes"
    )
    (ranges := Job(gp.build_model(case), SolveOptions(0.0)).prover.fresh()).narrow()
    list((refutation := Refutation(ranges)).run(time.perf_counter() + 3))
    assert refutation.parts and not refutation.is_proven


CASES = [*map(tiny, range(60)), *(gp.generate(4, 1, seed=seed, modes=seed > 2) for seed in range(6))]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_no_enclosure_loses_a_verified_point(case):
    result = gp.solve(model := gp.build_model(case), diagnose=False)
    if result.objective is None:
        assert gp.solve(case, "scip", time_limit=20, diagnose=False).status == "infeasible"
        return
    arcs = (result.pipes, result.stations, result.regulators, result.valves)
    point = np.concatenate([result.nodes.pressure, *(table.flow for table in arcs)])
    for held in ((), (*model.pressure.values(), *model.station_flow.values(), *model.units.values())):
        for variable in held:  # so that this point is the only one left
            variable.fix()
        ranges = Job(model, SolveOptions(0.0)).prover.fresh()
        ranges.narrow()
        require_cuts(ranges)
        low, high = np.transpose(ranges.pressure + ranges.flow)
        assert ((low <= point) & (point <= high)).all()
        list((refutation := Refutation(ranges)).run(math.inf, 5))
        assert not refutation.is_proven


@pytest.mark.parametrize("has_point", [False, True])
def test_a_stuck_solve_asks_for_a_proof_only_before_any_point(has_point):
    gp.solve(model := gp.build_model(gp.example("A")))
    polisher, asked = Job(model, SolveOptions(0.0)).polisher, []
    polisher.runner.when_stuck = lambda: asked.append(True)
    if has_point:
        assert polisher.polish(polisher.start).feasible
    assert not polisher.polish(replace(polisher.start, units=np.ones(6))).feasible
    assert bool(asked) != has_point
