"""`plan`, `check` on a plan, and a plan's files, exports, pictures and page."""

import json
import math
import re

import openpyxl
import pandas as pd
import pytest

import gaspyomo as gp
from gaspyomo.cli import main
from gaspyomo.io.case import to_data, to_network
from tests.cases import AWKWARD, SAVED
from tests.studies.planning.lines import mapped, trunk, waves

DAY = waves(45, 125)


@pytest.fixture(scope="module")
def plan():
    return gp.plan(mapped(), DAY.set_axis(pd.date_range("2030-01-31 06:00", periods=25, freq="h")).iloc[:, 1:], step=60)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch, plan):
    monkeypatch.chdir(tmp_path)
    gp.write(mapped(), "line.json")
    DAY.to_csv("day.csv", index=False)
    plan.save("plan.json")


def run(command):
    return main(command.split())


def test_the_command_writes_a_plan_that_check_accepts(capsys):
    assert run("plan line.json --profile day.csv --step 120 --end periodic --output new.json --units us") == 0
    assert re.search(r"energy: [\d,.]+ hp·h\n.*periodic\nline pack: .* MMscf", capsys.readouterr().out)
    assert run("check line.json new.json --profile day.csv") == 0
    assert f"takes {gp.read_plan('new.json').objective:,.2f} kWh" in capsys.readouterr().out


def test_a_workbook_may_hold_its_own_profile(capsys):
    gp.write(trunk(), "both.xlsx", units="us")
    book = openpyxl.load_workbook("both.xlsx")
    sheet = book.create_sheet("Profile")
    for row in ["Date / time", "city demand [t/h]"], ["2030-01-12 06:00", 288], ["2030-01-12 08:00", 360]:
        sheet.append(row)
    book.save("both.xlsx")
    assert run("plan both.xlsx --profile both.xlsx --step 60 --output new.json") == 0
    assert gp.read_plan("new.json").nodes["supply"]["city"].tolist() == pytest.approx([-80, -90, -100])
    assert "MMSCFD" in capsys.readouterr().out


def test_without_a_plan_the_file_is_still_written(capsys):
    waves(200, 260).to_csv("cold.csv", index=False)
    assert run("plan line.json --profile cold.csv --output new.json --report new.html --export new.xlsx") == 1
    assert "falls short of the demand by 30 kg/s" in capsys.readouterr().out
    found = gp.read_plan("new.json")
    assert found.status == "infeasible" and "30 kg/s" in found.failure.cause and found.nodes.empty
    assert run("check line.json new.json") == 1


def test_a_trip_is_saved_and_checked(capsys):
    gp.solve(mapped().with_changes("city", p_min=57)).save("today.json")
    assert run("plan line.json --trip well --start today.json --output trip.json") == 0
    found = gp.read_plan("trip.json", mapped())
    assert found.summary() == capsys.readouterr().out.strip() and 0 < found.lasts < math.inf
    assert run("check line.json trip.json") == 0


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("plan line.json", "give --profile"),
        ("plan line.json --profile none.csv", "none.csv"),
        ("plan line.json --profile day.csv --output day.csv", "this is the input"),
        ("check A plan.json", "another network's plan"),
        ("check line.json --profile day.csv", "name its file too"),
    ],
)
def test_bad_input_is_named(command, cause, capsys):
    assert run(command) == 2 and cause in capsys.readouterr().err


def damaged(table, name, key, change):
    with open("plan.json", encoding="utf-8") as file:
        data = json.load(file)
    row = data if table is None else data[table][name]
    row[key] = change(row[key])
    with open("plan.json", "w", encoding="utf-8") as file:
        json.dump(data, file)


def at_noon(amount):
    return lambda values: [*values[:12], values[12] + amount, *values[13:]]


@pytest.mark.parametrize(
    ("damage", "status", "fault"),
    [
        (("nodes", "city", "pressure", at_noon(1.0)), 1, "pipe 'main': its outlet pressure is"),
        (("nodes", "city", "supply", at_noon(1.0)), 1, "node 'city': its supply"),
        (("nodes", "out", "pressure", at_noon(0.2)), 1, "station_head"),
        (("pipes", "main", "flow_in", at_noon(1.0)), 1, "balance"),
        (("pipes", "main", "line_pack", at_noon(3e4)), 1, "from what its flows add up to"),
        (("pipes", "main", "line_pack", lambda own: [*own[:-1], own[-1] - 2000]), 1, "below its start"),
        (("stations", "cs", "units", at_noon(1)), 1, "station_head"),
        ((None, None, "objective", lambda own: 0.99 * own), 1, "objective: the plan says"),
        ((None, None, "end", lambda own: "periodic"), 1, "but began at"),
        ((None, None, "times", lambda own: own[::-1]), 2, "hours that rise"),
        (("nodes", "city", "pressure", lambda own: own[1:]), 2, "node 'city': 'pressure' should be a list"),
        (("stations", "cs", "flow", lambda own: [None] * len(own)), 2, "should hold numbers"),
    ],
)
def test_check_finds_what_was_changed(damage, status, fault, capsys):
    assert run("check line.json plan.json --profile day.csv") == 0
    damaged(*damage)
    assert run("check line.json plan.json --profile day.csv") == status and fault in "".join(capsys.readouterr())


@pytest.mark.parametrize("name", ["case.m", "case.xlsx", "tables/"])
def test_storages_and_starts_are_kept_in_each_format(name):
    gp.write(network := gp.read(SAVED / "case-1-storage.json"), name, **({} if name == "case.m" else {"units": "us"}))
    cavern, (station,) = (found := gp.read(name)).nodes[-1], found.stations
    assert (cavern.working_volume, cavern.stock) == pytest.approx((network.nodes[-1].working_volume, 1e5))
    assert (station.start_cost, station.up_time_min, station.down_time_min) == (20, 2, 1)


def test_a_saved_plan_opens_whole(plan):
    assert (found := gp.read_plan("plan.json", plan.network)) == plan and found.stations.equals(plan.stations)


def test_the_exports_have_the_users_units_and_the_time_of_day(plan):
    plan.to_excel("plan.xlsx", "us")
    plan.to_csv("tables", "us")
    head, first, *_ = openpyxl.load_workbook("plan.xlsx")["nodes_pressure"].values
    assert head[:3] == ("time [h]", "timestamp", "well [psig]") and first[1] == "2030-01-31 06:00:00"
    assert first[2] == pytest.approx(plan.nodes["pressure"]["well"][0.0] * 14.50377 - 14.696, abs=0.01)
    assert pd.read_csv("tables/stations_units.csv")["cs"].tolist() == plan.stations["units"]["cs"].tolist()
    assert plan.table("nodes pressure")["well [bar]"].tolist() == plan.nodes["pressure"]["well"].tolist()
    assert plan.table("duties")["energy [kWh]"]["cs"] == pytest.approx(plan.objective)


def test_an_id_that_ends_in_a_unit_keeps_its_own_column(tmp_path):
    (tmp_path / "other.json").write_text(
        (tmp_path / "plan.json").read_text("utf-8").replace('"well"', '"city_bar"'), "utf-8"
    )
    assert {"city [bar]", "city_bar [bar]"} <= set(gp.read_plan("other.json").table("nodes pressure"))


def test_the_pictures_show_the_plans_values(plan):
    assert gp.plot.line_pack(plan).lines[0].get_ydata() == pytest.approx(plan.overview.line_pack.to_numpy())
    pressure, least, *_ = gp.plot.pressures(plan, "city", units="barg").lines
    assert pressure.get_ydata() + 1.01325 == pytest.approx(plan.nodes["pressure"]["city"].to_numpy())
    assert least.get_ydata() == pytest.approx(55 - 1.01325)
    chart = gp.plot.running_units(plan)
    assert len(chart.patches) == len(plan.switches) + 1 > 1
    assert sum(bar.get_width() for bar in chart.patches) == pytest.approx(24)
    with pytest.raises(gp.InputError, match="no node 'town'"):
        gp.plot.pressures(plan, ["town"])


@pytest.mark.filterwarnings("ignore:Glyph")
def test_users_text_stays_text(tmp_path):
    text = json.dumps(to_data(trunk()))
    for old, new in zip(("city", "cs", "trunk", "well"), AWKWARD, strict=True):
        text = text.replace(json.dumps(old), json.dumps(new))
    data = {key: value for key, value in json.loads(text).items() if key not in ("format", "version")}
    found = gp.plan(to_network(data), 2, step=60)
    gp.write_report(found, "plan.html")
    found.to_excel("plan.xlsx")
    assert "<img src=x" not in (page := (tmp_path / "plan.html").read_text("utf-8")) + found._repr_html_()
    assert page.count("<img alt") == 3
    assert all(cell.data_type != "f" for sheet in openpyxl.load_workbook("plan.xlsx") for row in sheet for cell in row)
    gp.plot.pressures(found, AWKWARD[::3]).figure.canvas.draw()
