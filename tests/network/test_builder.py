import json
import math

import numpy as np
import pytest

import gaspyomo as gp
from tests.cases import GAS, LINE_COST, ZRT, line, network, power, save


def typed_line(**pipe):
    builder = gp.NetworkBuilder("line", gas=GAS, p_min=20, p_max=80)
    builder.add_station("cs", "in", "out", type="plain")  # before what it names
    builder.add_compressor("plain", ratio_max=2, efficiency=0.8)
    builder.add_node("s", supply=100, p_max=50)
    builder.add_node("in", supply=0)
    builder.add_node("out", supply=0)
    builder.add_node("t", supply=-100, p_min=50)
    builder.add_pipe("s-in", "s", "in", **pipe or {"k": 0.09})
    builder.add_pipe("out-t", "out", "t", k=0.11)
    return builder


def test_a_typed_network_is_the_one_that_its_file_gives():
    assert typed_line().build() == network()


def test_a_pipes_dimensions_give_the_pressure_drop_of_darcy_and_weisbach():
    friction = (2 * math.log10(900 / 0.05) + 1.138) ** -2
    mass_flux = 100 / (math.pi * 0.9**2 / 4)
    inlet = math.sqrt(50e5**2 - friction * 60e3 / 0.9 * ZRT * mass_flux**2) / 1e5
    result = gp.solve(typed_line(length_km=60, diameter_mm=900, roughness_mm=0.05, friction="nikuradse").build())
    assert result.nodes.pressure["in"] == pytest.approx(inlet)
    assert result.objective == pytest.approx(power(100, 60 / inlet))


def test_dimensions_are_saved_and_may_stand_for_k_in_a_file(tmp_path):
    typed = typed_line(length_km=60, diameter_mm=900).build()
    gp.write(typed, path := tmp_path / "case.json")
    assert gp.read(path) == typed
    data = json.loads(path.read_text())
    data["pipes"][0]["diameter_mm"] = 1000
    with pytest.raises(gp.InputError, match=r"pipe 's-in': k is .* but its dimensions give"):
        gp.read(save(path, data))
    del data["pipes"][0]["k"]
    assert gp.read(save(path, data)) == typed_line(length_km=60, diameter_mm=1000).build()


def test_numpy_values_and_numeric_ids_are_taken():
    builder = gp.NetworkBuilder(p_min=np.int64(20), p_max=np.float32(80))
    builder.add_node(np.int64(1), supply=np.int32(5))
    builder.add_node(2, supply=-5)
    builder.add_valve(3, 1, 2, modes=np.array(["open"]))
    assert gp.solve(builder.build()).valves.flow["3"] == pytest.approx(5)


def test_a_cell_may_be_run_twice_but_an_id_is_not_overwritten():
    builder = typed_line()
    builder.add_node("s", supply=100, p_max=50)
    with pytest.raises(gp.InputError, match="node 's': it was added before"):
        builder.add_node("s", supply=90)
    assert builder.build() == network()


def test_elements_can_be_added_to_a_network():
    builder = gp.NetworkBuilder.of(network())
    builder.add_pipe("loop", "s", "in", k=0.09)
    builder.add_node("town", p_min=5, p_max=16)
    builder.add_regulator("gate", "t", "town")
    result = gp.solve(builder.build())
    assert result.objective == pytest.approx(power(100, 60 / math.sqrt(50**2 - 0.09 * 50**2)))
    assert result.objective < LINE_COST


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda b: b.add_pipe("p", "s", "t", length_km=60, diameter_mm=0.9), "pipe 'p': diameter_mm 0.9 .* in m"),
        (lambda b: b.add_pipe("p", "s", "t", length_km=60_000, diameter_mm=900), "length_km 60000 .* in m"),
        (lambda b: b.add_pipe("p", "s", "t", length_km=60, diameter_mm=500, roughness_mm=50), "in µm"),
        (lambda b: b.add_pipe("p", "s", "t", length_km=60), "give either k, or length_km, diameter_mm"),
        (lambda b: b.add_pipe("p", "s", "t", diameter_mm=900), "must be given together"),
        (lambda b: b.add_pipe("p", "s", "t", length=60, diameter_mm=900), "did you mean 'length_km'"),
        (lambda b: b.add_pipe("p", "s", "t", k=1, length_km=60, diameter_mm=900), "its dimensions give"),
        (lambda b: b.add_pipe("p", "s", "nowhere", k=1), "pipe 'p': 'to' names the unknown node 'nowhere'"),
        (lambda b: b.add_compressor("c", ratio_max=2, efficiency=80), "compressor type 'c': 'efficiency'"),
        (lambda b: b.add_node("n", supply=float("nan")), "node 'n': 'supply' should be a finite number"),
        (lambda b: b.add_node("n", supply=-5), "unbalanced"),
        (lambda b: b.add_station("x", "s", "t", type="plain", modes="off"), "station 'x': 'modes'"),
        (lambda b: gp.NetworkBuilder(gas={"temperature": 15}), "gas: .* is it in °C"),
        (lambda b: gp.NetworkBuilder(network()), "NetworkBuilder.of"),
        (lambda b: gp.NetworkBuilder().add_node("n"), "node 'n': the key 'p_min' is missing"),
    ],
)
def test_a_slip_is_named(slip, message):
    with pytest.raises(gp.InputError, match=message):
        slip(builder := typed_line())
        builder.build()


def test_input_tables_have_units_and_defaults():
    nodes, stations = network().table("nodes"), network().table("stations")
    assert nodes["p_max [bar]"].to_dict() == {row["id"]: row["p_max"] for row in line()["nodes"]}
    assert stations.loc["cs"].to_dict() == {"from": "in", "to": "out", "modes": "active", "type": "plain", "units": 1}
    assert typed_line(length_km=60, diameter_mm=900).build().table("pipes").loc["s-in", "diameter [mm]"] == 900
    assert network().table("compressor_types").kind["plain"] == "ratio"
    assert network().table("valves").empty
    with pytest.raises(gp.InputError, match="did you mean 'nodes'"):
        network().table("node")
