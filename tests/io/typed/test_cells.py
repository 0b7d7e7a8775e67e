"""One small line, typed in many ways."""

from dataclasses import replace

import pytest

import gaspyomo as gp
from tests.io.samples import differences
from tests.io.typed.houses import HP, LINE, LINE_POWER, MMSCFD, PERCENT, PSI, R, line, psig, workbook

NODES = "name,{},min pressure (psig),max pressure (psig)\nWell,{},600,800\nSuction,{},400,1000\nCity,{},900,1000\n"
BARE = "name,min pressure (psig),max pressure (psig)\nWell,600,800\nSuction,400,1000\nCity,900,1000\n"
GAS = LINE["network"]


def read(folder, **changes):
    return gp.read(line(folder, **changes)).with_changes(name="line")


def flows(heading, well, city):
    return NODES.format(heading, well, "," * heading.count(","), city)


def test_the_line_has_the_values_of_its_cells(tmp_path):
    network = read(tmp_path)
    assert [node.supply for node in network.nodes] == pytest.approx([300 * MMSCFD, None, -300 * MMSCFD])
    assert (network.nodes[0].p_max, network.compressor_types[0].power_max) == pytest.approx((psig(800), 5000 * HP))
    assert gp.solve(network).objective == pytest.approx(LINE_POWER, abs=0.005)


SAME = {
    "receipts": {"nodes": flows("Receipt (MMSCFD),Delivery (MMSCFD)", "300,", ",300")},
    "exits typed negative": {"nodes": flows("Entry (MMcf/d),Exit (MMcf/d)", "300,", ",(300)")},
    "a type for each flow": {"nodes": flows("Type,Volume (Mcf/d)", "Receipt,300000", "City Gate Delivery,300000")},
    "units in a column": {"nodes": flows("Supply,Units", "300,MMSCFD", "-0.3,Bcf/d")},
    "units in the cells": {
        "nodes": flows("Supply", "300 MMSCFD", "-12.5 MMscf/h"),
        "pipes": ("40,24", '211200 ft,"24"""'),
    },
    "units as settings": {
        "nodes": (" (psig)", "", " (MMSCFD)", ""),
        "network": GAS + "Flow units,MMSCFD\nPressure unit,psig",
    },
    "brackets and marks": {"nodes": ("-300", "(300)", "900", "900*", ",800", ",800 (2)", "max pressure", "MAOP¹")},
    "footnotes": {"nodes": LINE["nodes"] + '\nNote: per tariff, 2026, page 3, and so on\n"* by contract",,,\n,0,,\n'},
    "other digits and signs": {"nodes": ("-300", "300-", "600", "６００")},
    "subheadings": {"pipes": ("L1,", "Main line,,,,\nL1,")},
    "two header rows": {"nodes": "name,supply,Pressure (psig),\n,MMSCFD,Min,Max\n" + LINE["nodes"].split("\n", 1)[1]},
    "two tables in a sheet": {
        "nodes": flows("Receipt (MMSCFD)", 300, "").replace("City,,900,1000", "\nCustomers")
        + "Name,MAOP (psig),Min (psig),Delivery (MMSCFD)\nCity,1000,900,300"
    },
    "a range in one sheet and the flow in another": {
        "nodes": flows("Max receipt (MMSCFD),Max delivery (MMSCFD)", "500,", ",400"),
        "Nominations": "Point,Direction,Quantity (MMSCFD)\nWell,Entry,300\nCity,Exit,300",
    },
    "two lists of settings": {"network": "SG,0.6,,Z,0.9\n\nItem,Symbol,Value,Unit\nGas temperature,Tf,60,F\nk,,,1.3"},
    "short words and serial numbers": {
        "nodes": "Sl. No.,Site,Rec. Vol. (MMSCFD),Deliv. Vol. (MMSCFD),Min. Pr. (psig),Design Pr. (psig)\n"
        "1,Well,300,,600,800\n2,Suction,,,400,1000\n3,City,,300,900,1000"
    },
    "another script": {
        "pipes": None,
        "Трубы": 'Участок,Начало,Конец,"Длина, км","Диаметр, мм"\nL1,Well,Suction,64.37376,609.6',
        "Mapping": "Heading,Means\nТрубы,pipes\nДлина,length\nДиаметр,diameter",
    },
    "segments": {"pipes": None, "Segments": LINE["pipes"].replace("name", "Segment")},
    "an unknown sheet": {"pipes": None, "Sheet2": LINE["pipes"].replace("name", "Tronco").replace("from,to", "A1,A2")},
    "inner diameter": {"pipes": ("diameter (in)", "ID (in)")},
    "outside diameter": {"pipes": ("diameter (in)", "OD (in),Wall (mm)", ",24", ",25,12.7")},
    "MAOP on pipes": {"nodes": ("400,1000", "400,"), "pipes": ("(in)", "(in),MOP (psig)", ",24", ",24,1000")},
    "two limits": {
        "nodes": BARE.replace("\n", ",1200\n").replace("),1200", "),MAOP (psig)"),
        "flows": "node,supply (MMSCFD)\nWell,300\nCity,-300",
    },
    "sheets of flows": {
        "nodes": BARE,
        "Receipts": "Node,Volume (MMSCFD)\nwell,300",
        "Deliveries": "Customer,Node,Volume (MMSCFD)\nWorks,City,100\nHomes,City,200\nTotal,,300",
    },
    "a pipe out of service": {"pipes": ("(in)", "(in),In service", ",24", ",24,Y\nOld,Well,Suction,40,16,N")},
    "rated power": {"compressor_types": ("max power (hp)", "Rated HP", "0.8", "80")},
    "the unit in the station's row": {
        "compressor_types": None,
        "stations": "Station,Suction,Discharge,Model,# Units,Installed HP,Max CR,Eff. (%)\n"
        "CS,Suction,City,T,2,10000,2,80",
    },
    "a row for each unit": {
        "stations": "Station,Suction,Discharge\nCS,Suction,City",
        "Units": "Station,Unit,Model,Status\nCS,A,T,Available\n,B,T,Available\n,C,T,Out of service",
    },
    "units of settings": {
        "network": f"Property,Value,Units\nR,{R / 5.380320456},ft-lbf/lbm-R\nT,519.67,°R\nz,0.9,-\nk,1.3,"
    },
    "settings without a header": {"network": "Gas\nTemperature,F,60\nSG,0.6\nZ,0.9,assumed\nCp/Cv,1.3"},
    "settings for all rows": {"compressor_types": ("max ratio,", "", "2,0.8", "0.8"), "network": GAS + "Max ratio,2"},
}


@pytest.mark.parametrize("name", SAME)
def test_other_ways_to_type_it_give_the_same_network(name, tmp_path):
    assert differences(read(tmp_path, **SAME[name]), read(tmp_path), 1e-8) == []


def test_a_cell_that_shows_per_cent_is_a_share_whatever_its_heading(tmp_path):
    sheets = {name: [row.split(",") for row in text.split("\n")] for name, text in LINE.items()}
    sheets["compressor_types"] = [["name", "max ratio", "efficiency (%)"], ["T", 2, (0.8, PERCENT)]]
    network = gp.read(workbook(tmp_path / "a.xlsx", sheets))
    assert network.compressor_types[0].efficiency == 0.8 and not any("efficiency" in n for n in gp.solve(network).notes)
    workbook(tmp_path / "days.xlsx", {"days": [["day", "demand [%]"], ["low", (0.5, PERCENT)], ["high", 110]]})
    days = gp.scenarios(network, tmp_path / "days.xlsx")
    assert [day.nodes[0].supply / MMSCFD for day in days.values()] == pytest.approx([150, 330])


@pytest.mark.parametrize("unit", ["Dth/d", "MMBtu/d"])
def test_energy_is_the_volume_times_the_stated_heating_value(unit, tmp_path):
    gas = GAS + "Heating value (Btu/scf),1030\nBase pressure (psia),14.73\n"
    network = read(tmp_path, nodes=flows(f"supply ({unit})", 309000, -309000), network=gas)
    assert network.nodes[0].supply == pytest.approx(300 * MMSCFD * 14.73 * PSI / 1.01325)
    assert network.gas.heating_value == pytest.approx(47.08, abs=0.01)  # a lean gas's lower one


def test_components_among_the_settings_are_the_composition(tmp_path):
    network = read(tmp_path, network="T (F),60\nMethane (mol %),95.5\nC2,3\nCO2,1.5")
    assert network.gas.composition == pytest.approx({"methane": 0.955, "ethane": 0.03, "carbon_dioxide": 0.015})


def test_a_station_may_stand_at_one_node(tmp_path):
    pipes = LINE["pipes"] + "L2,Suction,City,0,24"
    network = read(tmp_path, pipes=pipes, stations="name,node,type,units,elevation (ft)\nCS,Suction,T,2,0")
    assert network.stations[0].to_node == network.pipes[1].from_node == "Suction discharge"
    assert gp.solve(network).objective == pytest.approx(LINE_POWER, abs=0.005)


def test_the_higher_heating_value_of_a_composition_is_that_of_the_tables(tmp_path):
    network = read(
        tmp_path, nodes=flows("supply (MMBtu/h)", 1e3, -1e3), network="T (F),60", composition="gas,mol %\nCH4,100"
    )
    assert 293.07107 / network.nodes[0].supply == pytest.approx(55.52, abs=0.02)  # ISO 6976: 890.6 MJ/kmol


@pytest.mark.parametrize(
    ("row", "density"),
    [
        ("norm density,0.0484,lb/ft3", 0.0484 * 16.018463 * 273.15 / 288.705556),
        ("density,0.0484,lb/ft3", 0.0484 * 16.018463),
    ],
)
def test_a_density_counts_with_the_unit_beside_it(row, density, tmp_path):
    network = read(tmp_path, network=f"Property,Value,Units\nSG,0.6,\n{row}")
    assert network.nodes[0].supply == pytest.approx(300e6 * 0.3048**3 / 86400 * density)


def test_a_networks_metering_holds_for_its_scenarios_and_set_points_also_after_it_is_converted(tmp_path):
    more = "norm density (kg/m3),0.82\nbase pressure (psia),15.025\natmospheric pressure (psia),13\n"
    network, days = read(tmp_path, network=GAS + more), tmp_path / "days.csv"
    days.write_text("day,City demand (MMSCFD),City min pressure (psig)\nsame,300,900")
    (today := tmp_path / "today.csv").write_text("id,pressure (psig),p_out (psig)\nWell,800,\nCS,,900")
    assert network.nodes[2].p_min == pytest.approx(913 * PSI)
    for name in ("case.json", "case.xlsx"):
        gp.write(network, tmp_path / name)
        assert differences(gp.scenarios(tmp_path / name, days)["same"].nodes, network.nodes) == []
        assert gp.simulate(gp.read(tmp_path / name), today).objective == pytest.approx(gp.solve(network).objective)


@pytest.mark.parametrize("low", ["-INF", "", "no limit", "−∞"])
def test_a_demand_may_be_open_above(low, tmp_path):
    result = gp.solve(read(tmp_path, nodes=flows("min supply (MMSCFD),max supply (MMSCFD)", ",400", f"{low},-300")))
    assert result.objective == pytest.approx(LINE_POWER, abs=0.005)
    assert result.network.nodes[0].supply_range == pytest.approx((0, 400 * MMSCFD))


def test_open_pressures_are_closed_with_a_note(tmp_path):
    network = read(tmp_path, nodes=("400,1000", "-,unlimited"))
    assert (network.nodes[1].p_min, network.nodes[1].p_max) == pytest.approx((1.01325, psig(1000)))
    assert sum("Suction" in text for text in gp.solve(network).notes) == 2


@pytest.mark.parametrize(
    "changes",
    [
        {"stations": ("units", "units,max discharge pressure (psig)", "T,2", "T,2,850")},
        {"compressor_types": ("max power (hp)", "Rated HP", "5000", "500")},
        {"stations": ("units", "units,Max ratio", "T,2", "T,2,1.2")},
        {"stations": ("units", "units,Status", "T,2", "T,2,Out of service")},
    ],
)
def test_a_limit_in_the_fields_words_is_kept(changes, tmp_path):
    assert gp.solve(read(tmp_path, **changes), diagnose=False).status == "infeasible"


def test_a_heat_rate_makes_the_fuel_follow_the_power_and_a_bare_one_is_doubted(tmp_path, caplog):
    rated = read(
        tmp_path,
        compressor_types=("(hp)", "(hp),fuel (Btu/hp-hr)", "5000", "5000,8500"),
        network=GAS + "cost,fuel\nfuel gas,no",
    )
    assert (
        gp.solve(rated).objective == pytest.approx(LINE_POWER * 8500 / 2544.434, rel=1e-5)
        and "heat rate" not in caplog.text
    )
    read(tmp_path, compressor_types=("(hp)", "(hp),fuel", "5000", "5000,8500"), pipes=(",24", ",600"))
    assert "is it a heat rate" in caplog.text and "is it in mm" in caplog.text


def test_stations_that_rate_one_type_differently_each_get_theirs(tmp_path):
    network = read(tmp_path, stations="name,from,to,type,Site HP\nA,Suction,City,T,4000\nB,Suction,City,T,\n")
    assert [network.compressor(each).power_max / HP for each in network.stations] == pytest.approx([4000, 5000])


def test_different_units_of_a_station_run_in_any_mix(tmp_path):
    units = "Station,Unit,Rated HP,Efficiency\nCS,A,2000,0.8\nCS,B,2000,0.8\nCS,C,1000,0.9"
    network = read(tmp_path, stations="name,from,to,max ratio\nCS,Suction,City,2", compressor_types=None, Units=units)
    assert sorted(each.units for each in network.stations[0].configurations) == [1, 1, 2, 2, 3]
    work = 0.8 * LINE_POWER  # the best unit gives all that it can
    assert gp.solve(network).objective == pytest.approx(1000 * HP + (work - 900 * HP) / 0.8, rel=1e-5)


@pytest.mark.parametrize("heads", ["Head (ft-lbf/lbm),Efficiency (%)", "Polytropic head (ft),Polytropic eff"])
def test_a_vendors_map_gives_its_points_back_with_their_power(heads, tmp_path):
    shape = [(0.3, 1.0, 80), (0.4, 0.95, 85), (0.5, 0.83, 84), (0.6, 0.62, 75)]
    points = [(speed, q * speed, h * speed**2 / 9e3, e) for speed in (8000, 10000, 12000) for q, h, e in shape]
    rows = "".join("T,{},{},{},{}\n".format(*point) for point in points)
    network = read(tmp_path, compressor_types=None, Map=f"Model,RPM,Flow (ACFM),{heads}\n{rows}")
    unit, gas = network.compressor_types[0], network.gas
    for speed, flow, head, efficiency in points:
        load, head = unit.load_at(speed, flow * 0.3048**3 / 60, 1.0), head * 0.3048 * 9.80665e-3
        assert unit.head_at(speed, load) / unit.efficiency_at(speed, load) == pytest.approx(
            100 * head / efficiency, rel=2e-3
        )
        exponent = gas.exponent * (100 / efficiency if "Poly" in heads else 1)
        assert gas.ratio(unit.head_at(speed, load)) == pytest.approx(
            (1 + 1e3 * head * exponent / gas.zrt) ** (1 / exponent), rel=3e-3
        )


@pytest.mark.parametrize("units", ["us", "metric", "kPag, TJ/d, MW"])
def test_tables_that_were_written_in_other_units_come_back(units, tmp_path):
    network = replace(read(tmp_path, network=GAS + "HHV (MJ/Sm3),38.5\nBase temperature (C),20"), name="a")
    gp.write(network, tmp_path / "a.xlsx", units=units)
    assert differences(again := gp.read(tmp_path / "a.xlsx"), network, 1e-10) == []
    assert gp.solve(again).summary(units).split("\n")[-1] == gp.solve(network).summary(units).split("\n")[-1]
