"""pandapipes is an independent simulator of our hydraulics."""

import json

import pytest

import gaspyomo as gp
from tests.cases import SHARED, needs_shared

pp = pytest.importorskip("pandapipes")


def absolute(net):
    """The simulated pressures by junction name."""
    pp.pipeflow(net, max_iter_hyd=100)
    air = 1.01325 * (1 - 0.0065 * net.junction.height_m / 288.15) ** 5.255
    return dict(zip(net.junction.name, net.res_junction.p_bar + air, strict=True))


def hilly():
    builder = gp.NetworkBuilder(p_min=5, p_max=75)
    builder.add_node("well", supply=120, p_max=55)
    for name, height in {"ridge": 700, "valley": -50, "inlet": 100, "outlet": 100, "gate": 0}.items():
        builder.add_node(name, height=height)
    builder.add_node("city", supply=-100, p_min=60)
    builder.add_node("village", supply=-20, p_min=16, p_max=16)
    for tail, head in (
        ("well", "ridge"),
        ("ridge", "inlet"),
        ("valley", "well"),
        ("valley", "inlet"),
        ("outlet", "gate"),
    ):
        builder.add_pipe(f"{tail}-{head}", tail, head, length_km=50, diameter_mm=700, roughness_mm=0.05)
    builder.add_pipe("filter", "gate", "city", drag=20, diameter_mm=500)
    builder.add_compressor("plain", ratio_max=1.8, efficiency=0.8)
    builder.add_station("boost", "inlet", "outlet", type="plain")
    builder.add_regulator("letdown", "gate", "village")
    builder.add_valve("tie", "city", "inlet")
    return builder.build()


@pytest.mark.slow
@pytest.mark.parametrize("network", [hilly(), gp.example("C"), gp.example("modes")], ids=lambda each: each.name)
def test_pandapipes_simulates_our_point(network):
    result = gp.solve(network)
    assert absolute(gp.to_pandapipes(result)) == pytest.approx(result.nodes.pressure.to_dict(), rel=2e-3)


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("name", ["gaslib-40-stress1", "gaslib-135-stress1"])
def test_pandapipes_simulates_our_point_on_gaslib(name):
    result = gp.solve(gp.read(SHARED / f"cases/{name}.json"))
    assert absolute(gp.to_pandapipes(result)) == pytest.approx(result.nodes.pressure.to_dict(), rel=5e-3)


def their_net():
    net = pp.create_empty_network("theirs", fluid="hgas")
    a, b, c, d, e = (
        pp.create_junction(net, 50, 285, height, name) for name, height in zip("abcde", (0, 90, 90, 0, 0), strict=True)
    )
    pp.create_ext_grid(net, a, 50, 285)
    for ends in (a, b), (c, d):
        pp.create_pipe_from_parameters(net, *ends, length_km=40, inner_diameter_mm=600, k_mm=0.05)
    pp.create_pipe_from_parameters(net, a, d, length_km=1, inner_diameter_mm=600, in_service=False, name="spare")
    pp.create_compressor(net, b, c, 1.15)
    pp.create_pressure_control(net, d, e, e, 16)
    pp.create_sink(net, d, 80, scaling=0.5)
    pp.create_sink(net, e, 10)
    return net


def test_we_solve_their_network_to_their_point(caplog):
    result = gp.solve(gp.from_pandapipes(net := their_net()))
    assert result.nodes.pressure.to_dict() == pytest.approx(absolute(net), rel=2e-3)
    assert result.nodes.supply["a"] == pytest.approx(50)
    assert "out of service" in caplog.text


def test_limits_in_place_of_set_points_leave_room_to_save():
    free = gp.from_pandapipes(their_net(), {"p_min": 30, "p_max": 70, "ratio_max": 1.5})
    assert gp.solve(free).objective == 0 < gp.solve(gp.from_pandapipes(their_net())).objective


def test_a_saved_net_is_read_but_nothing_that_it_names_is_run(tmp_path):
    pp.to_json(their_net(), str(path := tmp_path / "net.json"))
    assert gp.read(path) == gp.from_pandapipes(their_net())
    saved = json.loads(path.read_text())
    saved["_object"]["name"] = {"_module": "pathlib", "_class": "Path", "_object": "x"}
    path.write_text(json.dumps(saved))
    with pytest.raises(gp.InputError, match=r"pathlib\.Path.*not loaded"):
        gp.read(path)


def test_water_is_refused():
    net = their_net()
    pp.create_fluid_from_lib(net, "water")
    with pytest.raises(gp.InputError, match="no gas"):
        gp.from_pandapipes(net)
