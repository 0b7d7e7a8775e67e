"""A quality for each receipt, in the ways that engineers type it."""

import pytest

import gaspyomo as gp
from gaspyomo.io.tables.headings import read_heading
from tests.defaults.books import PIPES, folder_of
from tests.mixing.networks import EXPECTED, case

LINES = f"{PIPES} | P1,North,Hub,30,24,0.0007 | P2,South,Hub,20,20,0.0007 | P3,Hub,City,40,24,0.0007"
CITY = "Name,Flow (MMscfd),Min pressure (psig) | City,400,500"
RECEIPTS = "Name,Flow (MMscfd),Max pressure (psig){} | North,300,1000{} | South,100,1000{}"
BARE = RECEIPTS.format("", "", "")
TYPED = RECEIPTS.format(",Specific gravity,Heating value (Btu/scf)", ",0.58,1020", ",0.70,1180")


def read(tmp_path, **sheets):
    empty = dict.fromkeys(("gas", "nodes", "stations", "fleet"))
    return gp.read(folder_of(tmp_path, **empty | {"pipes": LINES, "deliveries": CITY, "receipts": TYPED} | sheets))


def at_city(network):
    """The MMSCFD, the Btu/scf and the gravity."""
    row = gp.solve(network).table("nodes", "us").loc["City"]
    return row["supply [MMSCFD]"], row["calorific_value [Btu/scf]"], row["specific_gravity"]


@pytest.mark.parametrize(
    "sheets",
    [
        {},
        {"gas": "Setting,Value | Temperature (F),60 | Specific gravity,0.6 | HHV (Btu/scf),1045"},
        {"gas": "Setting,Value | Density (kg/Nm3),0.8"},
        {"receipts": RECEIPTS.format(",SG,HHV (Btu/scf),N2 (mol%),CO2 (mol%)", ",0.58,1020,1,0.5", ",0.70,1180,2,1")},
        {"receipts": RECEIPTS.format(",Molecular weight,Btu", ",16.798,1020", ",20.274,1180")},
        {"receipts": RECEIPTS.format(",Gravity,Wobbe (Btu/scf)", ",0.58,1339.33", ",0.70,1410.37")},
        {"receipts": RECEIPTS.format(",GCV (Btu/scf),Wobbe index (Btu/scf)", ",1020,1339.33", ",1180,1410.37")},
        {"receipts": RECEIPTS.format(",SG,HHV", ",0.58,1020 Btu/scf", ",0.70,1180 Btu/scf")},
        {"receipts": RECEIPTS.format(",SG,HHV (MJ/kg)", ",0.58,53.5997", ",0.70,51.3777")},
        {"receipts": BARE, "gas quality": "Receipt,SG,HHV (Btu/scf) | North,0.58,1020 | South,0.70,1180"},
        {"receipts": BARE, "lab": "Meter,SG,HHV (Btu/scf) | north,0.58,1020 | south,0.70,1180"},
        {
            "receipts": BARE,
            "gas quality": "Property,Unit,North,South | Specific gravity,-,0.58,0.70 | HHV,Btu/scf,1020,1180",
        },
        {"deliveries": "Name,Flow (MMscfd),Min pressure (psig),HHV (Btu/scf) | City,400,500,1055"},
    ],
)
def test_volumes_and_qualities_mix_as_by_hand(sheets, tmp_path):
    assert at_city(read(tmp_path, **sheets)) == pytest.approx((-400, 0.75 * 1020 + 0.25 * 1180, 0.61), rel=3e-4)


def test_a_receipt_shows_the_volume_that_was_typed(tmp_path):
    result = gp.solve(read(tmp_path))
    assert result.table("nodes", "input").filter(like="supply").squeeze().to_dict() == pytest.approx(
        {"North": 300, "Hub": 0, "South": 100, "City": -400}, abs=5e-3
    )
    assert result.table("pipes", "us")["flow [MMSCFD]"].tolist() == pytest.approx([300, 100, 400], abs=5e-3)
    assert result.nodes.supply["South"] / result.nodes.supply["North"] == pytest.approx(100 * 0.7 / (300 * 0.58))


def test_volumes_that_balance_get_no_warning_for_their_kilograms(tmp_path, caplog):
    network = read(tmp_path).with_changes("City", p_min=69)
    assert gp.solve(network, diagnose=False).objective is None
    assert "the demands by" not in caplog.text


def test_dekatherms_are_met_in_dekatherms(tmp_path):
    receipts = TYPED.replace("Flow (MMscfd)", "Flow (Dth/d)").replace(",300,", ",306000,").replace(",100,", ",118000,")
    network = read(tmp_path, receipts=receipts, deliveries="Name,Flow (Dth/d),Min pressure (psig) | City,424000,500")
    assert at_city(network) == pytest.approx((-400, 1060, 0.61), rel=3e-4)


def test_volumes_may_enter_and_dekatherms_leave(tmp_path):
    network = read(tmp_path, deliveries="Name,Flow (Dth/d),Min pressure (psig) | City,424000,500")
    assert at_city(network) == pytest.approx((-400, 1060, 0.61), rel=3e-4)


ANALYSES = {"North": {"methane": 0.95, "ethane": 0.04, "nitrogen": 0.01}, "South": {"methane": 0.8, "hydrogen": 0.2}}


@pytest.mark.parametrize(
    "sheets",
    [
        {"receipts": RECEIPTS.format(",CH4 (mol %),C2H6 (mol %),N2 (mol %),H2 (mol %)", ",95,4,1,", ",80,0,0,20")},
        {
            "receipts": RECEIPTS.format(
                ",Methane,Ethane,Nitrogen,Hydrogen,Total,H2S (ppm)", ",.95,.04,.01,-,1,3", ",.8,,,.2,1,0"
            )
        },
        {"receipts": RECEIPTS.format(",Composition", ",CH4 95; C2H6 4; N2 1", ",CH4 80; H2 20")},
        {"receipts": BARE, "composition": "Source,C1,C2,N2,H2 | North,95,4,1,0 | South,80,0,0,20"},
        {
            "receipts": BARE,
            "gas composition": "Component,Molar mass,North,South | Methane,16.04,95,80 | Ethane,30.07,4,0"
            " | Nitrogen,28.01,1,0 | Hydrogen,2.016,0,20 | Total,,100,100",
        },
    ],
)
def test_each_receipt_gets_its_composition(sheets, tmp_path):
    network = read(tmp_path, **sheets)
    for name, shares in ANALYSES.items():
        assert dict(next(node for node in network.nodes if node.id == name).composition) == pytest.approx(shares)
    assert gp.solve(network).nodes.hydrogen["City"] == pytest.approx(0.05, abs=1e-5)


@pytest.mark.parametrize("limit", ["Max H2 (%) | City,400,500,4", "H2 limit | City,400,500,4%"])
def test_a_share_of_hydrogen_blends_the_networks_gas_and_meets_a_limit(limit, tmp_path):
    receipts = (
        "Name,Max flow (MMscfd),Max pressure (psig),H2 (%),Price ($/MMBtu) | North,500,1000,,4 | South,500,1000,20,3"
    )
    gas = "Setting,Value | Specific gravity,0.6 | HHV (Btu/scf),1045 | Objective,money"
    network = read(tmp_path, gas=gas, receipts=receipts, deliveries=f"Name,Flow (MMscfd),Min pressure (psig),{limit}")
    result = gp.solve(network)
    assert result.table("nodes", "us")["supply [MMSCFD]"]["South"] == pytest.approx(400 * 4 / 20, rel=1e-3)
    assert result.objective == pytest.approx((320 * 1045 * 4 + 80 * (0.8 * 1045 + 0.2 * 324) * 3) / 24, rel=3e-3)


@pytest.mark.parametrize(
    ("heading", "key"),
    [
        ("Min heating value (Btu/scf)", "calorific_value_min"),
        ("Lower heating value (Btu/scf)", "net_calorific_value"),
        ("Lower calorific value (MJ/kg)", "heating_value"),
        ("Upper heating value (Btu/scf)", "calorific_value"),
        ("Heating value, upper limit (Btu/scf)", "calorific_value_max"),
    ],
)
def test_a_lower_heating_value_is_no_limit(heading, key):
    assert read_heading("nodes", heading).key == key


def test_a_bare_cubic_metre_is_at_the_temperature_of_the_flows(tmp_path):
    receipts = "Name,Flow (MSm3/d),Max pressure (barg),SG,GCV (MJ/m3) | North,6,70,0.58,38 | South,2,70,0.7,44"
    city = "Name,Flow (MSm3/d),Min pressure (barg),Max GCV (MJ/m3) | City,8,30,40"
    network = read(tmp_path, receipts=receipts, deliveries=city)
    result = gp.solve(network)
    assert result.nodes.calorific_value["City"] == pytest.approx(39.5 * 288.15 / 273.15, rel=1e-4)
    assert "a calorific value of 39.50 MJ/m3 at 15 °C" in result.summary()


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"receipts": RECEIPTS.format(",SG,HHV", ",0.58,1020", ",0.70,1180")}, "HHV.*names no unit"),
        ({"receipts": RECEIPTS.format(",SG", ",58", ",0.70")}, "row 2, column 'SG'.*'North'.*specific_gravity"),
        ({"receipts": RECEIPTS.format(",SG,Molar mass", ",0.58,20", ",,")}, "'North'.*do not agree"),
        ({"receipts": RECEIPTS.format(",CH4,C2H6", ",60,4", ",95,5")}, "'North'.*composition"),
        ({"receipts": RECEIPTS.format(",C2H6 (%)", ",4", ",5")}, "with a column for methane"),
        ({"receipts": RECEIPTS.format(",CH4 (wt%),N2 (wt%)", ",95,5", ",90,10")}, "needs mole fractions"),
        ({"deliveries": "Name,Flow (MMscfd),Max H2 | City,400,0.5"}, "Max H2.*names no unit"),
        ({"deliveries": CITY.replace("400", "420")}, "falls short of demand by 20.00"),
        (
            {"receipts": BARE, "composition": "Part,North,South,Nroth | CH4,95,80,1 | N2,5,20,99"},
            "unknown node 'Nroth'.*cell D1",
        ),
    ],
)
def test_what_is_ambiguous_is_named(sheets, message, tmp_path):
    with pytest.raises(gp.InputError, match=f"(?s){message}"):
        read(tmp_path, **sheets)


def test_the_soil_the_walls_and_the_coolers_are_read(tmp_path):
    network = read(
        tmp_path,
        gas="Setting,Value | Ground temperature (F),50 | U value (Btu/(h ft2 F)),0.5",
        receipts=RECEIPTS.format(",Temperature (F)", ",104", ","),
        stations="Station,From,To,Max ratio,Aftercooler outlet (F) | CS,Hub,Out,2,120",
        pipes=LINES.replace("P3,Hub", "P3,Out"),
    )
    assert (network.gas.soil_temperature, network.gas.temperature) == pytest.approx((283.15, 283.15))
    assert {node.id: node.temperature for node in network.nodes if node.temperature} == {"North": pytest.approx(313.15)}
    assert network.pipes[0].heat_transfer == pytest.approx(2.839, rel=1e-3)
    assert network.stations[0].cooler_temperature == pytest.approx(322.04, abs=0.01)


def test_scenarios_and_set_points_are_in_each_receipts_own_gas(tmp_path):
    network = read(tmp_path)
    table = "Scenario,North supply (MMscfd),South supply (MMscfd),South SG,City demand (MMscfd)\nswap,100,350,0.65,450"
    (tmp_path / "days.csv").write_text(table)
    swapped = gp.scenarios(network, tmp_path / "days.csv")["swap"]
    assert at_city(swapped) == pytest.approx((-450, (100 * 1020 + 350 * 1180) / 450, (58 + 350 * 0.65) / 450), rel=3e-4)
    (tmp_path / "today.csv").write_text("id,pressure (psig),supply (MMscfd)\nNorth,900,\nSouth,,50")
    flexible = network.with_changes({name: {"supply_min": 0, "supply_max": 200} for name in ("North", "South")})
    today = gp.simulate(flexible, set_points=tmp_path / "today.csv").table("nodes", "us")
    assert today["supply [MMSCFD]"][["North", "South"]].tolist() == pytest.approx([350, 50], rel=1e-5)


@pytest.mark.parametrize(
    ("name", "units"), [("a.json", None), ("a.m", None), ("a.xlsx", None), ("a/", "us"), ("a/", "TJ/d")]
)
@pytest.mark.parametrize("source", ["typed", "everything", "wobbe-split"])
def test_a_written_network_gives_the_same_gas(source, name, units, tmp_path):
    network = case(source) if source in EXPECTED else read(tmp_path)
    gp.write(network, f"{tmp_path}/{name}", units=units)
    again = gp.read(tmp_path / name)
    for old, new in zip(network.nodes, again.nodes, strict=True):
        assert (new.basis, new.supply_range) == (old.basis, pytest.approx(old.supply_range))
        assert dict(new.quality).keys() == dict(old.quality).keys()
        for key in ("specific_gravity", "calorific_value", "wobbe_min", "hydrogen_max", "temperature", "price"):
            assert getattr(new, key) == pytest.approx(getattr(old, key))
    assert again.gas.soil_temperature == pytest.approx(network.gas.soil_temperature)
    assert [pipe.heat_transfer for pipe in again.pipes] == [pipe.heat_transfer for pipe in network.pipes]
