"""The operator's questions, asked with no option."""

import itertools
import math

import pandas as pd
import pytest

import gaspyomo as gp
from gaspyomo.cli import main
from tests.cases import PLAIN, arc, network, node, power
from tests.defaults.books import BTU, FLEET, GAS, HP, NODES, PIPES, PRICES, folder_of, psig, read
from tests.studies.planning.lines import faults, pipe

MIXED = f"{FLEET} | CS,K1,Taurus,Gas turbine,7700,7950,,78,1.6 | CS,K2,Motor,Electric,7700,,94,85,1.6"
TODAY = {"In": {"pressure": psig(700)}, "CS": {"p_out": psig(900)}}
STORAGE = {
    "nodes": f"{NODES},Min supply (MMscfd),Max supply (MMscfd),Working gas (Bcf) | In,Receipt,balance,600,700,,,"
    " | Out,,,,1000,,, | Cavern,Storage,,,1000,-100,150,6 | City,Delivery,600,750,1000,,,",
    "pipes": f"{PIPES} | P1,Out,Cavern,50,29.25,0.0007 | P2,Cavern,City,10,29.25,0.0007",
}


def bill(machine):
    """USD an hour, with the fuel bought at its higher heating value."""
    if machine.type == "Motor":
        return machine.power / 0.94 * 0.075
    return machine.power / HP * 7950 / 1e6 / 0.902 * 3.5


def test_prices_make_money_the_objective_unless_one_is_named(tmp_path):
    plain = read(tmp_path)
    assert read(tmp_path, gas=GAS + PRICES).objective == "money"
    assert read(tmp_path, gas=GAS + PRICES + " | Objective,energy").objective == plain.objective == "energy"
    assert (
        read(tmp_path, {"fuel_price": 0.01}).objective == plain.with_changes(prices={"fuel": 0.01}).objective == "money"
    )
    assert plain.with_changes(prices={"energy": 0.1}).objective == "energy"
    assert plain.with_changes(objective="energy").with_changes(prices={"fuel": 0.01}).objective == "energy"


def test_a_drive_that_lacks_its_price_is_asked_for(tmp_path):
    with pytest.raises(gp.InputError, match=r"station 'CS' has no price.*electricity.*name the objective 'energy'"):
        gp.solve(read(tmp_path, gas=GAS + " | Fuel price ($/MMBtu),3.5", fleet=MIXED))


@pytest.mark.slow
@pytest.mark.parametrize(("electricity", "runs"), [(0.075, "Taurus"), (0.02, "Motor")])
def test_a_station_runs_the_cheaper_of_its_drives(electricity, runs, tmp_path):
    case = read(tmp_path, gas=GAS + PRICES, fleet=MIXED).with_changes(prices={"electricity": electricity})
    result = gp.solve(case, gap=0.01)
    (machine,) = result.machines.itertuples()
    assert machine.type == runs and result.unit == "USD/h"
    assert result.objective == pytest.approx(bill(machine) * (electricity / 0.075 if runs == "Motor" else 1), rel=1e-5)
    assert (result.nodes.supply.sum() > 0.01) == (runs == "Taurus")
    assert 0.9 * result.objective < result.bound <= result.objective


@pytest.mark.slow
def test_with_mixed_drives_no_choice_of_configurations_is_cheaper(tmp_path):
    nodes = f"{NODES} | In,Receipt,700,600,700 | A,,,,1000 | B,,,450,1000 | C,,,,1000 | City,Delivery,700,650,1000"
    fleet = MIXED + " | D,K3,Taurus,Gas turbine,7700,7950,,78,1.6 | D,K4,Motor,Electric,7700,,94,85,1.6"
    pipes = f"{PIPES} | P1,A,B,60,29.25,0.0007 | P2,C,City,60,29.25,0.0007"
    case = read(
        tmp_path, gas=GAS + PRICES, nodes=nodes, pipes=pipes, fleet=fleet, stations="Station,From,To | CS,In,A | D,B,C"
    )
    held = []
    for choice in itertools.product(*(station.configurations for station in case.stations)):
        model = gp.build_model(case)
        for station, configuration in zip(case.stations, choice, strict=True):
            model.configuration[station.id, configuration.id].fix(1)
        held.append(gp.solve(model, "ipopt", diagnose=False).objective or math.inf)
    result = gp.solve(case, bound=True, time_limit=5)
    assert result.bound <= min(held) * (1 + 1e-6) and result.objective == pytest.approx(min(held), rel=1e-4)
    assert result.objective == pytest.approx(sum(map(bill, result.machines.itertuples())), rel=1e-5)


@pytest.mark.parametrize("flow", ["400", "balance"])
def test_fuel_that_is_bought_at_a_source_is_paid_once(flow, tmp_path):
    nodes = f"{NODES},Price ($/MMBtu) | In,Receipt,{flow},600,700,3 | Out,,,,1000, | City,Delivery,400,700,1000,"
    result = gp.solve(read(tmp_path, gas=GAS + PRICES, nodes=nodes))
    fuel = result.stations.power["CS"] / HP * 7950 / 1e6 / 0.902
    assert result.objective - 400 * 1045 / 24 * 3 == pytest.approx(3.5 * fuel, rel=1e-3)


def test_the_bill_of_a_motor_is_the_same_in_a_configuration(tmp_path):
    types = "Name,Max ratio,Drive,Motor efficiency (%) | Motor,2,electric,94"
    sheets = {"gas": GAS + PRICES, "fleet": None, "types": types}
    listed = read(tmp_path, configurations="Station,Configuration,Stage,Type,Units | CS,one,1,Motor,1", **sheets)
    for case in (listed, read(tmp_path, stations="Station,From,To,Type | CS,In,Out,Motor", **sheets)):
        result = gp.solve(case)
        assert result.objective == pytest.approx(result.stations.power["CS"] / 0.94 * 0.075)


def test_advice_is_not_more_expensive_than_today(tmp_path):
    case = read(tmp_path, gas=GAS + PRICES, fleet=MIXED)
    totals = gp.saving(case, gp.solve(case)).saving.totals
    assert totals.best["money"] <= totals.today["money"]
    assert totals.today["fuel"] == pytest.approx(totals.today["cost"] * 7950 * BTU / 3600e3 / HP)


def test_people_read_of_power_and_not_of_a_cost_in_hp(tmp_path):
    result = gp.saving(read(tmp_path, gas=GAS + " | Objective,energy"), TODAY)
    gp.write_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "\npower " in result.summary() and "cost" not in result.summary()
    assert "<dt>power</dt>" in page and "cost [" not in page and "<dt>cost" not in page


@pytest.mark.parametrize("command", ["solve", "simulate", "saving", "capacity", "plan --profile day.csv --step 60"])
def test_a_command_on_an_ordinary_workbook_prints_at_most_two_notes(command, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "day.csv").write_text("time,City demand (MMscfd)\n0,400\n3,\n6,420\n")
    folder = folder_of(
        tmp_path,
        gas=GAS + PRICES,
        nodes=f"{NODES},County,Current pressure (psig) | In,Receipt,balance,600,700,Pecos,700"
        " | Out,,,,1000,Pecos, | City,Delivery,400,700,1000,Ward,",
        pipes="Name,From,To,Length (miles),OD (in),Wall (in),Year built | P1,Out,City,60,30,0.375,1974",
        stations="Station,From,To,Current discharge (psig) | CS,In,Out,850",
        Notes="Prepared for the winter outlook",
    )
    name, *options = command.split()
    assert main([name, str(folder), *options]) == 0
    left_out, assumed = capsys.readouterr().err.splitlines()
    assert "County" in left_out and "no roughness" in assumed


def test_a_typed_flow_of_a_storage_holds(tmp_path):
    sheets = STORAGE | {"nodes": STORAGE["nodes"].replace("Storage,,", "Storage,0,")}
    assert gp.solve(read(tmp_path, **sheets)).nodes.supply["Cavern"] == 0


def test_a_steady_point_says_how_long_its_storage_lasts(tmp_path):
    assert (
        "'Cavern' gives 150.0 MMSCFD, at which its working gas lasts 40 days"
        in gp.solve(read(tmp_path, **STORAGE)).summary()
    )


@pytest.mark.parametrize("supply", [-10, 0, 10])
def test_a_saving_keeps_todays_storage_flow(supply, tmp_path):
    result = gp.saving(read(tmp_path, **STORAGE), TODAY | {"CS": {"p_out": psig(980)}, "Cavern": {"supply": supply}})
    assert result.nodes.supply["Cavern"] == pytest.approx(supply) and result.saving.totals.saving["cost"] > 0


def test_a_plan_refills_a_storage_unless_its_gas_has_a_price(tmp_path):
    case = read(tmp_path, **STORAGE)
    plan = gp.plan(case, 12, step=60)
    stock = plan.nodes["stock"]["Cavern"]
    assert stock.iloc[-1] >= stock.iloc[0] - 10 and faults(case, plan) == []
    assert "stock: 'Cavern' holds 3,000" in plan.summary()
    market = case.with_changes({"Cavern": {"price": 0.1}, "In": {"price": 0.2}}).with_changes(prices={"fuel": 0.01})
    for drawn in (gp.plan(market, 12, step=60), gp.plan(case, 12, step=60, end="total")):
        assert drawn.nodes["stock"]["Cavern"].iloc[-1] < stock.iloc[0] - 1e6


def ring():
    """A station whose outlet and inlet are joined by pipes too."""
    nodes = [node("well", None, 30, 55, supply_min=0, supply_max=200), node("in"), node("out")]
    nodes += [node("city", -100, 56), node("town", -20, 40)]
    pipes = [pipe("well", "in", "feeder", 60), pipe("out", "city", "main", 90), pipe("in", "town", "spur", 60, 500)]
    pipes += [pipe("city", "town", "link", 80, 250)]
    return network(nodes=nodes, pipes=pipes)


def chain():
    nodes = [node("well", 100, 30, 55), node("in"), node("out"), node("b in"), node("b out"), node("city", -100, 60)]
    pipes = [pipe("well", "in", "a", 80, 800), pipe("out", "b in", "b", 90, 800), pipe("b out", "city", "c", 90, 800)]
    stations = [arc("in", "out", id="cs", type="plain"), arc("b in", "b out", id="second", type="plain")]
    return network(nodes=nodes, pipes=pipes, stations=stations)


def trunk():
    nodes = [node("well", None, 42, 57, supply_min=0, supply_max=200), node("in", p_min=28), node("out", p_max=70)]
    nodes += [node("city", -120, 53, 70)]
    return network(nodes=nodes, pipes=[pipe("well", "in", "feeder", 96, 740), pipe("out", "city", "main", 96, 740)])


@pytest.mark.parametrize("make", [trunk, ring, chain])
def test_with_constant_demand_a_plan_costs_what_the_steady_hours_cost(make):
    steady = 24 * gp.solve(case := make()).objective
    assert gp.plan(case, 24, step=60).objective == pytest.approx(steady, rel=0.005)


def test_the_end_total_may_move_line_pack_across_a_station_and_the_end_full_may_not():
    borrowing = gp.plan(case := trunk(), 24, step=60, end="total")
    assert borrowing.objective < 0.99 * 24 * gp.solve(case).objective and faults(case, borrowing) == []
    assert "behind station" in faults(case, type(borrowing)(**vars(borrowing) | {"_keeps_reserves": True}))[0]


@pytest.mark.parametrize("at", ["t", None])
def test_a_capacity_keeps_a_fixed_receipt_where_another_balances(at):
    nodes = [
        node("s", None, p_max=50.0, supply_min=0, supply_max=900),
        node("in", 20.0),
        node("out"),
        node("t", -100.0, 50.0),
    ]
    result = gp.capacity(network(nodes=nodes), at)
    flow = result.capacity.delivery
    assert result.nodes.supply["in"] == 20
    assert 2500 + 0.11 * flow**2 == pytest.approx(4 * (2500 - 0.09 * (flow - 20) ** 2), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("bypass", "status"), [("yes", "feasible"), ("no", "infeasible"), ("", "infeasible")])
def test_an_outage_invents_no_bypass(bypass, status, tmp_path):
    sheets = {"nodes": f"{NODES} | In,Receipt,400,600,700 | Out,,,,1000 | City,Delivery,400,300,1000"}
    case = read(tmp_path, stations=f"Station,From,To,Bypass | CS,In,Out,{bypass}", **sheets)
    typed = read(tmp_path, stations=f"Station,From,To,Bypass,In service | CS,In,Out,{bypass},no", **sheets)
    for out in (gp.scenarios(case, outages="stations")["station CS out"], typed):
        assert gp.solve(out, diagnose=False).status == status
    assert (gp.plan(case, 12, step=60, trip="CS").lasts == math.inf) == (status == "feasible")


@pytest.mark.parametrize("name", ["K1", "CS K1", "unit CS K1", "CS unit K1", "CS Taurus"])
def test_a_unit_is_taken_out_by_its_name(name, tmp_path):
    _, out = gp.scenarios(read(tmp_path), outages=name).values()
    assert gp.solve(out).machines.type.tolist() == ["Centaur"]


@pytest.mark.parametrize("name", ["case.json", "case.xlsx", "case.m"])
def test_the_units_names_are_kept_in_each_format(name, tmp_path):
    gp.write(read(tmp_path), tmp_path / name)
    assert set(gp.scenarios(tmp_path / name, outages="units")) == {"no outage", "unit CS K1 out", "unit CS K2 out"}


def test_a_count_does_not_say_which_of_unlike_units_is_out(tmp_path):
    days = gp.scenarios(read(tmp_path), pd.DataFrame({"scenario": ["all", "one"], "CS units": [2, 1]}))
    assert days["all"].stations[0].max_units == 2
    with pytest.raises(
        gp.InputError, match="its units differ, so name the one that is out of service, such as 'CS K1'"
    ):
        days["one"]


def test_a_spare_unit_takes_over():
    stations = [arc("in", "out", id="cs", type="plain", units=2, fleet=dict.fromkeys("abc", "plain"))]
    table = pd.DataFrame({"scenario": ["one", "two", "all"], "outage": ["cs a", "a; b", "a; b; c"]})
    left = [each.stations[0] for each in gp.scenarios(network(stations=stations), table).values()]
    assert [(each.units, each.modes) for each in left] == [(2, ("active",)), (1, ("active",)), (2, ("closed",))]


def test_a_unit_can_trip_and_be_out_for_some_hours(tmp_path):
    case = read(tmp_path, fleet=MIXED)
    day = pd.DataFrame({"time [h]": [0, 2, 4, 6], "outage": [None, "K2", None, None]})
    plan = gp.plan(case, day, step=60)
    assert "Motor" not in plan.stations["configuration"]["CS"][3] and "Motor" in plan.stations["configuration"]["CS"][0]
    assert faults(case, plan, day) == []
    tripped = gp.plan(case, 3, step=60, trip="K2")
    assert tripped.stations["configuration"]["CS"].iloc[-1] == "Taurus" and tripped.lasts == math.inf


def test_after_a_trip_a_fixed_receipt_adds_the_fuel_and_no_more(tmp_path):
    case = read(tmp_path, fleet=MIXED)
    plan = gp.plan(case, 3, step=60, trip="K2")
    net = plan.nodes["supply"]["In"] - plan.stations["fuel_gas"]["CS"]
    assert plan.nodes["supply"]["In"].max() > case.nodes[0].supply + 0.05 and net.max() <= case.nodes[0].supply + 1e-4
    assert faults(case, plan, 3) == []
    assert "its supply" in faults(case.with_demand(0.98), plan, 3)[0]


def limited_by_power():
    types = [PLAIN | {"id": "large", "power_max": 6000}, PLAIN | {"id": "small", "power_max": 3000}]
    running = {"large": [["large"]], "small": [["small"]], "both": [["large", "small"]]}
    return network(compressor_types=types, stations=[arc("in", "out", id="cs", configurations=running)])


def test_the_firm_capacity_is_that_of_the_worst_outage(tmp_path, capsys):
    gp.write(limited_by_power(), case := tmp_path / "case.json")
    saved = tmp_path / "firm.json"
    assert main(["capacity", str(case), "--outages", "units", "--output", str(saved)]) == 0
    assert "worst    unit cs large out" in capsys.readouterr().out
    found = gp.read_result(saved).capacity
    flows = found.outages.delivery
    assert flows.index.tolist() == ["unit cs large", "unit cs small", "none"] and flows.iloc[0] == found.delivery
    powers = [power(flow, math.sqrt((2500 + 0.11 * flow**2) / (2500 - 0.09 * flow**2))) for flow in flows]
    assert powers == pytest.approx([3000, 6000, 9000], rel=1e-4)
    assert main(["check", str(case), str(saved)]) == 0


def test_no_capacity_is_firm_where_an_outage_cuts_off_another_demand():
    nodes = [node("s", 110.0, p_max=50.0), node("in", -10.0), node("out"), node("t", -100.0, p_min=50.0)]
    result = gp.capacity(network(nodes=nodes), "in", outages="stations")
    assert result.status == "unknown" and "with station cs out" in result.diagnosis.reason
    assert "none is firm" in result.summary() and result.capacity.outages.delivery["none"] > 10


def test_a_unit_that_carries_no_gas_is_stopped(tmp_path):
    case, today = read(tmp_path), TODAY | {"CS": {"p_out": psig(830), "units": 2}}
    result = gp.saving(case, today)
    assert result.machines.type.tolist() == ["Taurus"] and "run the configuration 'Taurus'" in result.summary()
    loads = result.saving.today.machines.set_index("type").power
    assert loads["Taurus"] / loads["Centaur"] == pytest.approx(7700 / 4700)
    unchanged = gp.saving(case, today, changes=0)
    assert unchanged.saving.switches == 0 and (unchanged.machines.power > 1).all()


def test_a_station_that_carries_no_gas_is_shown_as_stopped():
    result = gp.solve(network().with_demand(0))
    assert result.stations.loc["cs", ["mode", "units"]].tolist() == ["closed", 0]


@pytest.mark.parametrize("case", [gp.example("A"), gp.generate(3, 0)], ids=["example", "generated"])
def test_a_price_makes_money_the_objective_of_our_own_networks_too(case):
    assert (case.objective, case.with_changes(prices={"electricity": 0.1, "fuel": 0.03}).objective) == (
        "energy",
        "money",
    )
