"""Another gas or another friction for a network, and the new keys in every format."""

import zipfile
from dataclasses import replace

import pytest

import gaspyomo as gp
from tests.cases import GAS, PLAIN, PLAIN_PHYSICS, SHARED, arc, line, needs_shared, network, node, save
from tests.io.samples import differences
from tests.tiny import real, rough

METHANE = {"composition": {"CH4": 1}, "temperature": 288.15}
PIPE = {"length_km": 20, "diameter_mm": 600, "roughness_mm": 0.02}


def by_energy():
    nodes = [node("s", None, p_max=50.0, energy=4000), node("in"), node("out"), node("t", None, 50.0, energy=-4000)]
    return network(gas=METHANE, nodes=nodes, pipes=[arc("s", "in", k=0.05), arc("out", "t", **PIPE)])


def energies(case):
    return [each.supply_range[0] * case.gas.heating_value for each in case.nodes]


@pytest.mark.parametrize("share", [0, 0.2, "20 %", 1])
def test_a_blend_is_the_gas_of_that_composition_and_keeps_the_energy(share):
    blend, own = by_energy().with_hydrogen(share), 0.2 if isinstance(share, str) else share
    typed = by_energy().with_gas(composition={"CH4": 1 - own, "H2": own})
    assert differences(typed, blend, 1e-4) == []
    assert energies(blend) == pytest.approx([4000, 0, 0, -4000])


def test_a_network_without_a_composition_can_be_blended_and_says_what_it_takes(caplog):
    base = network().with_hydrogen(0)
    assert "no composition" in caplog.text and "compare with a share of 0" in caplog.text
    assert (base.nodes, base.pipes, base.gas.zrt) == (network().nodes, network().pipes, network().gas.zrt)
    assert energies(blend := base.with_hydrogen(0.2)) == pytest.approx(energies(base))
    assert blend.with_hydrogen(0).gas.gas_constant == pytest.approx(500)
    assert blend.pipes[0].k / 0.09 == pytest.approx(blend.gas.zrt / base.gas.zrt)


def test_a_new_composition_keeps_the_mass_of_what_is_not_given_as_energy():
    assert network().with_gas(composition="CH4 90, H2 10").nodes == network().nodes


def test_an_energy_follows_every_change_of_its_node():
    assert by_energy().with_demand(0.5).nodes[3].energy == -2000
    changed = by_energy().with_changes({"s": {"supply": 60}, "t": {"energy": -60 * by_energy().gas.heating_value}})
    assert (changed.nodes[0].energy, changed.nodes[3].supply) == (None, pytest.approx(-60))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda: network().with_changes("t", energy=-5000), "node 't': an energy needs the gas's 'heating_value'"),
        (lambda: network(gas=METHANE, nodes=[node("s", 1.0, energy=0)], pipes=[], stations=[]), "give only one"),
        (lambda: network().with_hydrogen(20), "from 0 to 1, or such as '20 %'"),
        (lambda: network().with_gas(z=0.9), "unknown key 'z'"),
        (lambda: network().with_gas(reach=50), "unknown key 'reach'"),
        (lambda: network().with_friction("colebrook"), "needs pipes with a length and a diameter"),
        (lambda: by_energy().with_friction("colbrook"), "did you mean 'colebrook'"),
        (lambda: by_energy().with_friction(efficiency=95), "'efficiency' should be less than or equal to 2"),
        (lambda: network().with_changes("s-in", velocity_max=20), "velocity_max needs diameter_mm"),
        (lambda: network().with_changes("cs", temperature_max=50), "is it in °C"),
        (lambda: network().with_changes("cs", fuel_from="inn"), "'fuel_from' names the unknown node 'inn'"),
        (
            lambda: network(
                gas=GAS | {"gas_constant": 189}, compressor_types=[PLAIN | {"fuel": [0, 3]}], fuel_gas=True
            ),
            "'heating_value'",
        ),
        (lambda: by_energy().with_changes("cs", fuel_from="in"), "fuel_from needs the key 'fuel'"),
    ],
)
def test_a_bad_change_is_refused_with_its_cause(change, words):
    with pytest.raises(gp.InputError, match=words):
        change()


@pytest.mark.parametrize("name", ["case.json", "case.m", "case.xlsx", "tables/"])
def test_every_new_key_survives_each_format(name, tmp_path):
    fitted = by_energy().with_gas(z_law="polynomial", z_coefficients=[1, -0.002], viscosity=1.2e-5)
    cases = [fitted.with_friction(0.009, efficiency=0.9), by_energy().with_friction("panhandle_b")]
    for case in (*cases, *map(real, range(6)), *map(rough, range(6, 12))):
        gp.write(case, f"{tmp_path}/{name}")
        assert differences(case, gp.read(tmp_path / name)) == [], case.name


def test_networkx_and_the_builder_keep_them_too():
    case = by_energy().with_friction("weymouth")
    assert gp.from_networkx(gp.to_networkx(case)) == gp.NetworkBuilder.of(case).build() == case


def test_tables_take_an_analysis_and_demands_as_energy(tmp_path):
    files = {
        "gas": "temperature [°C],10\n",
        "composition": "component;mol %\nMethane;90,5\nC2H6;4,5\nH2;5\nTotal;100\n",
        "nodes": "id,demand [GWh/d],p_min [bar],p_max [bar]\na,-48,40,70\nb,48,40,70\n",
        "pipes": "id,from,to,length [km],diameter [mm],friction,efficiency [%],velocity_max [ft/s]\n"
        "p,a,b,30,500,Panhandle A,95,60\n",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
    case = gp.read(tmp_path)
    assert case.gas.composition == pytest.approx({"methane": 0.905, "ethane": 0.045, "hydrogen": 0.05})
    higher = case.gas.composition.gross_heating_value
    assert [each.supply * higher for each in case.nodes] == pytest.approx([2000, -2000])
    pipe = case.pipes[0]
    assert (pipe.friction, pipe.efficiency, pipe.velocity_max) == ("panhandle_a", 0.95, pytest.approx(18.288))


def test_a_heating_value_by_volume_is_the_higher_one_and_a_sheet_of_prose_is_left_out(tmp_path, caplog):
    gp.write(network(), f"{tmp_path}/")
    (tmp_path / "network.csv").write_text("Heating value [Btu/scf],1030\nViscosity [lb/ft s],0.000008\n")
    (tmp_path / "composition.csv").write_text("see the contract\nmostly methane\n")
    gas, density = gp.read(tmp_path).gas, 101325 / (460 * 288.706)
    assert gas.heating_value == pytest.approx(0.902 * 1030 * 0.0372589 / density, rel=1e-5)
    assert gas.viscosity == pytest.approx(8e-6 * 1.488164)
    assert (
        "the higher one" in " ".join(gp.solve(gp.read(tmp_path)).notes)
        and "sheets that are not read (composition)" in caplog.text
    )


def test_a_study_takes_the_conventions(tmp_path):
    path = save(tmp_path / "case.json", line())
    table = gp.solve_many(gp.scenarios(path, demand=[1.0], conventions={"z_law": "cnga"}), workers=1)
    assert table.objective.iloc[0] == pytest.approx(gp.solve(network(gas=GAS | {"z_law": "cnga"})).objective)


def test_the_gas_follows_a_composition_that_is_edited_in_an_export(tmp_path):
    gp.write(by_energy().with_gas(composition="CH4 90, H2 10"), f"{tmp_path}/tables/")
    sheet = tmp_path / "tables/network.csv"
    sheet.write_text(sheet.read_text("utf-8").replace("hydrogen 10", "nitrogen 10"), "utf-8")
    edited, meant = gp.read(tmp_path / "tables"), by_energy().with_gas(composition="CH4 90, N2 10")
    assert (edited.gas, edited.nodes) == (meant.gas, meant.nodes)


def test_a_table_of_scenarios_blends_hydrogen_in(tmp_path):
    (tmp_path / "days.csv").write_text("name,hydrogen [%],demand factor\na,0,1\nb,20,0.9\n")
    blend = gp.scenarios(by_energy(), tmp_path / "days.csv")["b"]
    assert blend == replace(by_energy().with_demand(0.9).with_hydrogen(0.2), name=blend.name)


@needs_shared
def test_gaslib_keeps_its_dimensions_and_takes_its_fuel_unless_told_not_to(tmp_path):
    path, wanted = SHARED / "gaslib/GasLib-40.zip", {}
    plain, case = gp.read(path, conventions=PLAIN_PHYSICS), gp.read(path, conventions=wanted)
    assert all(pipe.diameter_mm and pipe.roughness_mm for pipe in plain.pipes)
    assert [s.fuel_from for s in plain.stations] == [None] * 6 and all(s.fuel_from for s in case.stations)
    assert (case.gas.pseudocritical_temperature, case.gas.heating_value) == pytest.approx(
        (188.55, 0.902 * 46.44), rel=1e-4
    )
    zipfile.ZipFile(path).extractall(tmp_path)
    (scenario,) = gp.scenarios(path, next(tmp_path.rglob("*.scn")), conventions=wanted).values()
    assert differences(case, scenario) == []


def test_a_fuel_gas_study_does_not_reuse_the_sources_of_another_scenario():
    stations = [arc("in", "out", id="cs", type="plain", fuel_from="in")]
    first = network(gas=GAS | {"heating_value": 40}, compressor_types=[PLAIN | {"fuel": [0, 3]}], stations=stations)
    cases = {"one": first, "two": first.with_changes({"s": {"supply": 60}, "in": {"supply": 40}})}
    table = gp.solve_many(cases, workers=1)
    assert table.objective.tolist() == pytest.approx([gp.solve(each).objective for each in cases.values()], rel=1e-6)
