import math

import pytest

import gaspyomo as gp
from tests.cases import arc, line, network, node, power


def supplies(changed):
    return {node.id: node.supply_range for node in changed.nodes if any(node.supply_range)}


def test_less_demand_costs_what_the_closed_form_says():
    ratio = math.sqrt((50**2 + 0.11 * 80**2) / (50**2 - 0.09 * 80**2))
    assert gp.solve(network().with_demand(0.8)).objective == pytest.approx(power(80, ratio))


def test_sources_keep_their_shares_in_their_own_part():
    nodes = [node("a", 30), node("b", 10), node("x", -20), node("y", -20), node("far", 5), node("off", -5)]
    pipes = [arc(*ends, k=0.1) for ends in ("ax", "bx", "xy", ("far", "off"))]
    changed = network(nodes=nodes, pipes=pipes, stations=[]).with_demand(2, "y")
    expected = {"a": 45, "b": 15, "x": -20, "y": -40, "far": 5, "off": -5}
    assert {name: low for name, (low, _) in supplies(changed).items()} == expected


def test_a_flexible_source_keeps_its_range():
    flexible = network().with_changes("s", supply_min=0, supply_max=120)
    assert supplies(flexible.with_demand(1.125)) == {"s": (0, 120), "t": (-112.5, -112.5)}
    assert flexible.with_changes("s", supply=100) == network()
    with pytest.raises(gp.InputError, match="falls short of demand by 30"):
        flexible.with_demand(1.5)


def test_a_changed_limit_is_kept_and_the_original_is_not_touched():
    original = network()
    assert gp.solve(original.with_changes("t", p_min=55)).objective == pytest.approx(power(100, 4125**0.5 / 40))
    assert gp.solve(original.with_changes("plain", efficiency=0.4)).objective == pytest.approx(2 * power(100, 1.5))
    assert original.with_changes("cs", p_out_max=70).with_changes("cs", p_out_max=None) == original == network()
    assert original.with_changes(name="other").name == "other"
    assert original.with_changes({"s": {"supply": 50}, "t": {"supply": -50}}) == original.with_demand(0.5)


def test_a_pipes_resistance_follows_its_dimensions():
    sized = network().with_changes("s-in", length_km=60, diameter_mm=900, roughness_mm=0.05)
    k = sized.pipes[0].k
    assert sized.with_changes("s-in", length_km=120).pipes[0].k == pytest.approx(2 * k)
    assert sized.with_changes("s-in", diameter_mm=1800, roughness_mm=0.1).pipes[0].k == pytest.approx(k / 32)
    assert sized.with_changes("s-in", k=1).with_changes("s-in", length_km=30).pipes[0].k == 0.5


def test_a_station_can_be_taken_out_or_bypassed():
    twins = network(stations=[*line()["stations"], arc("in", "out", id="spare", type="plain")])
    assert twins.without("spare") == network()
    result = gp.solve(network().with_changes("t", p_min=20).with_changes("cs", modes="bypass"))
    assert (result.stations["mode"]["cs"], result.objective) == ("bypass", 0)


def test_a_node_goes_with_its_arcs():
    spur = network(nodes=[*line()["nodes"], node("end")], valves=[arc("t", "end")])
    assert spur.without("end") == network()


def test_an_id_in_two_tables_needs_its_table():
    shared = network(valves=[arc("s", "t", id="s")])
    with pytest.raises(gp.InputError, match="'s' is in nodes and valves; choose with table='valves'"):
        shared.without("s")
    assert shared.without("s", table="valves") == network()


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        (lambda n: n.with_demand(-1), "the factor should be"),
        (lambda n: n.with_demand(float("nan")), "the factor should be"),
        (lambda n: n.with_demand(2, ["s"]), "node 's' has no demand"),
        (lambda n: n.with_changes("c", units=2), "no element 'c'; did you mean 'cs'"),
        (lambda n: n.with_changes("t", pmin=2), "node 't': unknown key 'pmin'; did you mean 'p_min'"),
        (lambda n: n.with_changes("t", p_min=90), "node 't': p_min 90 is above p_max 80"),
        (lambda n: n.with_changes("t", supply=-120), "unbalanced.*with_demand"),
        (lambda n: n.with_changes("s-in", length_km=5), "pipe 's-in': .*has no length to scale"),
        (lambda n: n.with_changes(p_min=3), "say whose p_min"),
        (lambda n: n.with_changes({"t": 3}), "give either an id"),
        (lambda n: n.without("cs"), "unbalanced.*modes='bypass'"),
        (lambda n: n.without("plain"), "unknown compressor type 'plain'"),
    ],
)
def test_a_variation_that_cannot_be_is_named(vary, message):
    with pytest.raises(gp.InputError, match=message):
        vary(network())
