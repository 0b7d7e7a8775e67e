import math
import zipfile
from dataclasses import asdict

import pytest

import gaspyomo as gp
from tests.cases import SHARED, needs_shared

LIMITS = '<pressureMin unit="barg" value="29"/><pressureMax unit="bar" value="70"/>'
NET = f"""<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://gaslib.zib.de/Gas" xmlns:framework="http://gaslib.zib.de/Framework">
<framework:nodes>
 <source id="well" x="1" y="2">{LIMITS}<gasTemperature unit="Celsius" value="15"/>
  <normDensity unit="kg_per_m_cube" value="0.72"/><molarMass unit="kg_per_kmol" value="16"/>
  <pseudocriticalPressure unit="bar" value="46"/><pseudocriticalTemperature unit="K" value="190"/></source>
 <innode id="inlet">{LIMITS}<height unit="m" value="40"/></innode>
 <sink id="town">{LIMITS}</sink>
</framework:nodes>
<framework:connections>
 <pipe id="main" from="well" to="inlet">
  <length unit="km" value="80"/><diameter unit="mm" value="800"/><roughness unit="m" value="0.00005"/></pipe>
 <compressorStation id="boost" from="inlet" to="town" internalBypassRequired="0"/>
</framework:connections>
</network>"""
SCN = """<boundaryValue xmlns="http://gaslib.zib.de/Gas"><scenario id="day">
 <node type="entry" id="well"><flow bound="both" unit="1000m_cube_per_hour" value="500"/></node>
 <node type="exit" id="town"><flow bound="both" unit="1000m_cube_per_hour" value="500"/>
  <pressure bound="lower" unit="bar" value="68"/><pressure bound="upper" unit="bar" value="90"/></node>
</scenario></boundaryValue>"""


def instance(folder, net=NET, scn=SCN):
    (folder / "tiny.net").write_text(net)
    (folder / "tiny.scn").write_text(scn)
    return folder / "tiny.net"


def test_units_and_conventions_are_applied(tmp_path):
    network = gp.read(instance(tmp_path))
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
            "resistor 'boost': this kind of connection is not supported",
        ),
        (NET[:-30], SCN, "not valid XML"),
        (NET, SCN.replace('id="town"', 'id="city"'), "tiny.scn: node 'city': the network has no such node"),
        (NET, '<!DOCTYPE x [<!ENTITY e "500">]>' + SCN, "tiny.scn: XML entities are not accepted"),
        (NET, NET, "expected a GasLib <boundaryValue> file"),
    ],
    ids=range(7),
)
def test_bad_input_names_the_file_the_element_and_the_cause(net, scn, words, tmp_path):
    with pytest.raises(gp.InputError) as error:
        gp.read(instance(tmp_path, net, scn))
    assert words in str(error.value)


@needs_shared
@pytest.mark.parametrize(("size", "name"), [(40, "gaslib-40-stress1"), (135, "gaslib-135-stress1")])
def test_published_instances_match_an_independent_conversion(size, name):
    ours = gp.read(SHARED / f"gaslib/GasLib-{size}.zip", scenario=SHARED / f"gaslib/{name}.scn")
    theirs = gp.read(SHARED / f"cases/{name}.json")
    assert asdict(ours.gas) == pytest.approx(asdict(theirs.gas))
    for a, b in zip(ours.nodes + ours.pipes, theirs.nodes + theirs.pipes, strict=True):
        assert asdict(a) | {"length_km": None} == pytest.approx(asdict(b) | {"length_km": None})
    for a, b in zip(ours.stations, theirs.stations, strict=True):
        assert (a.modes, a.units, a.p_in_min, a.p_out_max) == (b.modes, b.units, b.p_in_min, b.p_out_max)
        for key in ("head", "efficiency", "surge", "choke", "power_max", "fuel"):
            assert getattr(ours.compressor(a), key) == pytest.approx(getattr(theirs.compressor(b), key))
