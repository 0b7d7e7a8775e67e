"""Resistors, losses in stations and regulators, and set points, against closed forms."""

import math

import pytest

import gaspyomo as gp
from tests.cases import LINE_COST, ZRT, arc, network, node, power


def darcy(drag, diameter, pressure, flow=100):
    """The loss in bar, at the density of this pressure."""
    return 8 * drag * flow**2 / (math.pi**2 * diameter**4 * (1e5 * pressure / ZRT)) / 1e5


def test_a_station_makes_up_for_its_own_losses():
    sides = {"drag_in": 18, "diameter_in_mm": 600, "loss_in": 0.5, "drag_out": 16, "diameter_out_mm": 500}
    discharge = 60
    for _ in range(30):
        discharge = 60 + darcy(16, 0.5, discharge)
    result = gp.solve(network().with_changes("cs", **sides))
    assert result.objective == pytest.approx(power(100, discharge / (39.5 - darcy(18, 0.6, 40))))
    assert result.objective > 1.03 * LINE_COST


def test_a_bypass_has_no_losses():
    passed = network().with_changes({"cs": {"loss_in": 5, "modes": ["active", "bypass"]}, "t": {"p_min": 22}})
    assert gp.solve(passed).objective == 0


@pytest.mark.parametrize("ends", [("s", "in"), ("in", "s")])
def test_a_fixed_loss_follows_the_flow(ends):
    result = gp.solve(network(pipes=[arc(*ends, loss=10), arc("out", "t", k=0.11)]))
    assert result.objective == pytest.approx(LINE_COST)


@pytest.mark.parametrize(("loss", "through_pipe"), [(4, math.sqrt((50**2 - 46**2) / 0.09)), (15, 100)])
def test_a_fixed_loss_beside_a_pipe_passes_gas_only_beyond_that_drop(loss, through_pipe):
    pipes = [arc("s", "in", k=0.09), arc("in", "s", loss=loss), arc("out", "t", k=0.11)]
    result = gp.solve(network(pipes=pipes))
    assert result.pipes.flow["s-in"] == pytest.approx(through_pipe, abs=0.01)
    assert result.objective == pytest.approx(power(100, 60 / max(50 - loss, 40)), rel=1e-4)


def regulated(source, **keys):
    nodes = [node("s", 10.0, p_min=source, p_max=source), node("t", -10.0, p_min=1.0)]
    return gp.solve(network(nodes=nodes, pipes=[], stations=[], regulators=[arc("s", "t", **keys)]))


def test_a_regulators_limits_are_on_its_own_drop():
    assert regulated(50, dp_min=3, dp_max=3, loss_in=0.5, loss_out=1).nodes.pressure["t"] == pytest.approx(45.5)


@pytest.mark.parametrize(("source", "mode", "outlet"), [(50, "active", 30), (25, "bypass", 25)])
def test_a_set_point_is_held_while_the_inlet_allows(source, mode, outlet):
    result = regulated(source, p_set=30, modes=["active", "bypass", "closed"])
    assert (result.regulators["mode"].iloc[0], result.nodes.pressure["t"]) == (mode, pytest.approx(outlet))
