import math
import zipfile
from dataclasses import asdict

import pytest

import gaspyomo as gp
from gaspyomo.core.fields import unparse
from tests.cases import PLAIN_PHYSICS, SHARED, needs_shared
from tests.io.samples import CS, NET, SCN, coefficients
from tests.io.samples import gaslib as instance


def test_units_and_conventions_are_applied(tmp_path):
    network = gp.read(instance(tmp_path), conventions=PLAIN_PHYSICS)
    pressure, temperature = (30.01325 + 70) / 2 / 46, 288.15 / 190
    z = 1 - 3.52 * pressure * math.exp(-2.26 * temperature) + 0.274 * pressure**2 * math.exp(-1.878 * temperature)
    friction = (2 * math.log10(0.8 / 5e-5) + 1.138) ** -2
    k = 16 * friction * z * 8314.462618 / 16 * 288.15 * 80e3 / (math.pi**2 * 0.8**5) / 1e10
    assert network.pipes[0].k == pytest.approx(k)
    assert [(n.supply, n.p_min, n.p_max, n.height) for n in network.nodes] == [
        pytest.approx(row) for row in [(100, 30.01325, 70, 0), (0, 30.01325, 70, 40), (-100, 68, 70, 0)]
    ]
    assert network.stations[0].modes == ("active", "closed")
    assert (network.compressor_types[0].ratio_max, network.compressor_types[0].efficiency) == (2, 0.8)


def test_a_convention_can_be_overridden(tmp_path):
    assert gp.read(instance(tmp_path), conventions={"compressibility": 0.5}).gas.compressibility == 0.5
    with pytest.raises(gp.InputError, match="did you mean 'compressibility'"):
        gp.read(tmp_path, conventions={"compresibility": 0.5})


def test_a_file_a_folder_and_an_archive_give_the_same_network(tmp_path):
    from_file = gp.read(instance(tmp_path))
    with zipfile.ZipFile(tmp_path / "tiny.ZIP", "w") as archive:
        for name, text in {"a/tiny.net": NET, "a/tiny.scn": SCN, "__MACOSX/a/._tiny.net": "junk"}.items():
            archive.writestr(name, text)
    assert gp.read(tmp_path) == gp.read(tmp_path / "tiny.ZIP") == from_file


def test_several_scenarios_need_a_choice(tmp_path):
    instance(tmp_path)
    (tmp_path / "mild.scn").write_text(SCN.replace("500", "250"))
    with pytest.raises(gp.InputError, match=r"mild\.scn, tiny\.scn"):
        gp.read(tmp_path)
    assert gp.read(tmp_path, scenario="mild").nodes[0].supply == pytest.approx(50)


@pytest.mark.parametrize(
    ("net", "scn", "words"),
    [
        (NET.replace('unit="km"', 'unit="miles"'), SCN, "tiny.net: pipe 'main': <length> has the unknown unit 'miles'"),
        (NET.replace('value="80"', 'value="8,0"'), SCN, "pipe 'main': <length> has the value '8,0'"),
        (
            NET.replace("compressorStation", "resistor"),
            SCN,
            "resistor 'boost': it needs either a <dragFactor> or a <pressureLoss>",
        ),
        (NET.replace('unit="barg" ', ""), SCN, "<pressureMin> has no unit; it could be any of bar, barg, Pa"),
        (NET[:-30], SCN, "not valid XML"),
        (NET, SCN.replace('id="town"', 'id="city"'), "tiny.scn: node 'city': the network has no such node"),
        (NET, '<!DOCTYPE x [<!ENTITY e "500">]>' + SCN, "tiny.scn: XML entities are not accepted"),
        (NET, NET, "expected a GasLib <boundaryValue> file"),
    ],
    ids=range(8),
)
def test_bad_input_names_the_file_the_element_and_the_cause(net, scn, words, tmp_path):
    with pytest.raises(gp.InputError) as error:
        gp.read(instance(tmp_path, net, scn))
    assert words in str(error.value)


def test_one_of_several_scenarios_in_a_file_is_chosen_by_its_id(tmp_path):
    night = SCN[SCN.index("<scenario") : SCN.index("</boundaryValue>")].replace("day", "night").replace("500", "50")
    path = instance(tmp_path, scn=SCN.replace("</boundaryValue>", f"{night}</boundaryValue>"))
    with pytest.raises(gp.InputError, match=r"2 scenarios \(day, night\)"):
        gp.read(path)
    assert gp.read(path, scenario="#night").nodes[0].supply == pytest.approx(10)


def test_flow_ranges_and_nominations_in_kw(tmp_path):
    both = '<flow bound="both" unit="1000m_cube_per_hour" value="500"/>'
    ranged = both.replace("both", "lower").replace("500", "50") + both.replace("both", "upper").replace("500", "900")
    scn = SCN.replace(both, ranged, 1).replace(both, '<power bound="both" unit="MW" value="5000"/>')
    well, _, town = gp.read(instance(tmp_path, scn=scn)).nodes
    assert (*well.supply_range, town.supply) == pytest.approx((10, 180, -5000 / 36 * 0.72))


def test_resistors_and_the_losses_of_a_station(tmp_path):
    resistors = """<resistor id="drag" from="well" to="inlet"><dragFactor value="20"/><diameter unit="mm" value="500"/>
    </resistor><resistor id="fixed" from="well" to="inlet"><pressureLoss unit="bar" value="1.5"/></resistor><pipe"""
    losses = '<pressureLossIn unit="bar" value="0.8"/><dragFactorOut value="16"/><diameterOut unit="m" value="0.9"/>'
    net = NET.replace("<pipe", resistors).replace("</compressorStation>", f"{losses}</compressorStation>")
    network = gp.read(instance(tmp_path, net))
    drag, fixed, _ = network.pipes
    # Darcy–Weisbach: Δp = 8ζq²/(π²D⁴ρ), and p_from² − p_to² is 2·Δp times the mean pressure.
    assert drag.k == pytest.approx(16 * 20 * network.gas.zrt / (math.pi**2 * 0.5**4) / 1e10)
    assert (fixed.k, fixed.loss) == (0, 1.5)
    station = network.stations[0]
    assert (station.loss_in, station.drag_out, station.diameter_out_mm) == (0.8, 16, 900)


def test_pistons_drives_and_configurations(tmp_path):
    network = gp.read(instance(tmp_path, cs=CS), cost="fuel")
    motor, steam = network.compressor_types
    assert (motor.kind, motor.volume, motor.torque_max, motor.ratio_max) == ("piston", 0.2, 150, 2)
    assert (motor.power_max, motor.drive, motor.electricity) == ((4000, 2, 0), "electric", (10, 1.1, 0))
    assert (steam.power_min, steam.power_max) == (20, (9000,))
    assert dict(network.stations[0].configurations) == {
        "side by side": ((motor.id, steam.id),),
        "in series": ((steam.id,), (motor.id,)),
    }
    assert gp.solve(network).stations.configuration["boost"] == "side by side"  # the small one cannot take it all


@needs_shared
@pytest.mark.parametrize("size", [24, "Integration"])
@pytest.mark.parametrize("cost", ["power", "fuel"])
def test_published_instances_with_every_kind_of_element_are_solved(size, cost):
    assert gp.solve(gp.read(SHARED / f"gaslib/GasLib-{size}.zip", cost=cost)).objective == pytest.approx(0, abs=1e-6)


@needs_shared
def test_gaslib_24_under_stress_costs_what_scip_proves():
    network = gp.read(SHARED / "gaslib/GasLib-24.zip", conventions=PLAIN_PHYSICS)
    network = network.with_changes({f"entry0{n}": {"p_max": 50} for n in (1, 2, 3)} | {"exit03": {"p_min": 58}})
    ours, proven = gp.solve(network), gp.solve(network, "scip", time_limit=120)
    assert proven.status == "optimal"
    assert ours.objective == pytest.approx(proven.objective, rel=2e-4)
    assert ours.objective > 1000


@needs_shared
@pytest.mark.parametrize(("size", "name"), [(40, "gaslib-40-stress1"), (135, "gaslib-135-stress1")])
def test_published_instances_match_an_independent_conversion(size, name):
    ours = gp.read(
        SHARED / f"gaslib/GasLib-{size}.zip", scenario=SHARED / f"gaslib/{name}.scn", conventions=PLAIN_PHYSICS
    )
    theirs = gp.read(SHARED / f"cases/{name}.json")
    assert unparse(theirs.gas) == pytest.approx({key: getattr(ours.gas, key) for key in unparse(theirs.gas)})
    dimensions = dict.fromkeys(("length_km", "diameter_mm", "roughness_mm", "friction", "as_energy"))  # it drops these
    for a, b in zip(ours.nodes + ours.pipes, theirs.nodes + theirs.pipes, strict=True):
        assert asdict(a) | dimensions == pytest.approx(asdict(b) | dimensions)
    for a, b in zip(ours.stations, theirs.stations, strict=True):
        assert (a.modes, a.units, a.p_in_min, a.p_out_max) == (b.modes, b.units, b.p_in_min, b.p_out_max)
        for key in ("head", "efficiency", "surge", "choke", "power_max", "fuel"):
            assert getattr(ours.compressor(a), key) == pytest.approx(getattr(theirs.compressor(b), key))


def test_a_speed_limit_and_a_pistons_turn_down_are_read(tmp_path):
    net = NET.replace("<length", '<speedLimit unit="m_per_s" value="20"/><length')
    cs = CS.replace("<operatingVolume", '<additionalReductionVolFlow value="0.35"/><operatingVolume')
    network = gp.read(instance(tmp_path, net=net, cs=cs))
    assert (network.pipes[0].velocity_max, network.compressor_types[0].speed_min) == (20, 65)


def test_a_scenarios_air_sets_the_drives_power_unless_the_user_does(tmp_path):
    by_air = coefficients("power_fun", 4000, 2, 0, -20, 0, 0, 0, 0, 0)
    cs = CS.replace(coefficients("power_fun", 4000, 2, 0), by_air)
    path = instance(
        tmp_path, scn=SCN.replace("<node ", '<ambientTemperature unit="Celsius" value="35"/><node ', 1), cs=cs
    )
    (in_study,) = gp.scenarios(path).values()
    networks = gp.read(path), in_study, gp.read(path, conventions={"ambient_temperature": 278.15})
    assert [network.compressor_types[0].power_limit(0) for network in networks] == pytest.approx([3300, 3300, 3900])
