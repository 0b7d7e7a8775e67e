"""Candidates and unit costs as users type them, and a design's files."""

import json
import shutil

import openpyxl
import pandas as pd
import pytest

import gaspyomo as gp
from gaspyomo.cli import main
from gaspyomo.network.candidates import as_built
from tests.cases import AWKWARD, ROOT
from tests.studies.expansion.cases import free_loop, loop, meshed, one_pipe

VALLEY = ROOT / "docs/valley.xlsx"
COSTS = "Item,Cost,Unit\nPipe 600 mm,1.1,M€/km\nPipe 900 mm,1.8,M€/km\nCompressor unit,18,M€\n"


def valley_with(folder, **sheets):
    """The tutorial's workbook. A dict of cells by heading is one more row, and lists make a new sheet."""
    book = openpyxl.load_workbook(VALLEY)
    for title, rows in sheets.items():
        title = title.replace("_", " ")
        sheet = book[title] if title in book else book.create_sheet(title)
        for row in rows:
            if not isinstance(row, dict):
                sheet.append(row)
                continue
            number = sheet.max_row + 1
            for heading, value in row.items():
                headings = [cell.value for cell in sheet[1]]
                column = headings.index(heading) + 1 if heading in headings else len(headings) + 1
                sheet.cell(1, column, heading)
                sheet.cell(number, column, value)
    book.save(folder / "case.xlsx")
    return gp.read(folder / "case.xlsx")


NEW = {"Name": "New", "From": "Junction", "To": "City", "Length [km]": 100, "Inner diameter [mm]": 600}


@pytest.mark.parametrize(
    "cells",
    [
        {"Status": "proposed", "Cost [M€]": 120},
        {"Status": "Planned", "Capex (kEUR)": 120_000},
        {"Proposed?": "yes", "Cost": "120 M€"},
        {"Status": "candidate", "Cost [EUR/km]": 1.2e6},
        {"Status": "proposed", "Cost per mile [$ million]": 1.2 * 1.609344},
        {"Build cost": 1.2e8},
    ],
)
def test_a_proposed_row_with_a_cost_is_a_candidate_that_only_expand_sees(cells, tmp_path):
    case = valley_with(tmp_path, Pipes=[NEW | cells | {"MAOP [barg]": 60}])
    (candidate,) = case.candidates
    assert candidate.build_cost == pytest.approx(1.2e8) and candidate.to_p_max == pytest.approx(61.01325)
    assert (case.nodes, case.pipes) == (gp.read(VALLEY).nodes, gp.read(VALLEY).pipes)


@pytest.mark.parametrize("cells", [{"Capex [M€]": 120}, {"Cost": "high"}, {"Status": "existing", "Build cost": 5}])
def test_a_cost_alone_makes_no_candidate(cells, tmp_path):
    case = valley_with(tmp_path, Pipes=[NEW | cells])
    assert not case.candidates and case.pipes[-1].id == "New" and case.prices.currency is None


def test_what_is_proposed_without_a_cost_does_not_exist_and_is_named(tmp_path, caplog):
    case = valley_with(tmp_path, Pipes=[NEW | {"Proposed": "yes"}])
    assert len(case.pipes) == 5 and not case.candidates and "proposed and has no cost (row 7 of Pipes)" in caplog.text


def test_loops_and_units_take_what_they_leave_out_from_their_hosts(tmp_path):
    proposed = {"Status": "proposed", "Cost [M€]": 20}
    case = valley_with(
        tmp_path,
        Pipes=[{"Loop of": "hill line", "Inner diameter [mm]": 600, "Min length [km]": 5} | proposed],
        Stations=[{"Name": "Ford"} | proposed, {"Name": "Big", "Adds to": "Ridge", "Type": "Turbine set"} | proposed],
    )
    pipe, ford, ridge = case.candidates
    assert (pipe.loop_of, pipe.from_node, pipe.length_km, pipe.length_min_km) == ("Hill line", "Junction", 55, 5)
    assert (ford.id, ford.adds_to, ford.type, ford.units) == ("Ford proposed unit", "Ford", "Turbine set", 1)
    assert (ridge.adds_to, ridge.type, case.prices.currency) == ("Ridge", "Turbine set", "EUR")


def test_a_sheet_of_proposed_pipes_is_read_and_a_proposed_unit_joins_its_station(tmp_path):
    units = [["Station", "Unit", "Type", "Status", "Cost [M€]"], ["Ridge", "R1", "Motor set", "in service", 9]]
    units.append(["Ridge", "R2", "Motor set", "proposed", 18])
    case = valley_with(tmp_path, Proposed_pipes=[[*NEW, "Cost"], [*NEW.values(), 7]], Fleet=units)
    assert [(arc.id, arc.build_cost) for arc in case.candidates] == [("New", 7), ("R2", 18e6)]
    assert case.candidates[1].adds_to == "Ridge" and case.stations[1].units == 1


def test_a_station_that_is_proposed_at_a_node_leaves_today_as_it_is(tmp_path):
    row = {"Name": "Mid", "At": "Junction", "Type": "Motor set", "Status": "proposed", "Cost": 9}
    case = valley_with(tmp_path, Stations=[row])
    assert gp.solve(case).objective == pytest.approx(gp.solve(gp.read(VALLEY)).objective, rel=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        COSTS,
        "Diameter [mm];Cost [M€/km];Compressor unit [M€]\n600;1,1;18\n900;1,8;\n",
        "Item,Diameter (mm),Cost (k€),Per\nPipe,600,1100,km\nPipe,900,1800,km\nCompressor,,18000,each\n",
        "Unit costs 2030\n\nDN600,1100000,EUR/km\nDN900,1800000,EUR/km\nCompressor unit,18000000,EUR\nTotal,5,\n",
        "Diameter,Cost\n600 mm,1100 €/m\n900 mm,1.8 million EUR/km\nCompressor unit,18 M€\n",
        "Size [mm],Cost per km [EUR]\n600,1100000\n900,1800000\n\nItem,Cost [M€]\nNew compressor unit,18\n",
    ],
)
def test_unit_costs_are_read_however_they_are_laid_out(text, tmp_path):
    (tmp_path / "costs.csv").write_text(text, encoding="utf-8")
    (case,) = (brief.network for brief in gp.build_expansion_model(gp.read(VALLEY), costs=tmp_path / "costs.csv").brief)
    assert case.build_costs.as_plain() == {"per_km": {"600": 1.1e6, "900": 1.8e6}, "unit": 1.8e7}
    assert case.prices.currency == "EUR"


def test_unit_costs_come_from_a_sheet_or_a_frame_with_inches_miles_and_interest(tmp_path):
    rows = [
        ["Item", "Cost", "Unit"],
        ['24" pipe', 1.609344, "$MM/mile"],
        ["Interest", 8, "%"],
        ["Lifetime", 25, "years"],
    ]
    expected = {"per_km": {"609.6": 1e6}, "interest": 0.08, "lifetime": 25}
    assert valley_with(tmp_path, Unit_costs=rows).build_costs.as_plain() == expected
    design = gp.expand(gp.read(VALLEY), costs=pd.DataFrame(rows[1:], columns=rows[0]))
    assert (design.network.build_costs.as_plain(), design.unit) == (expected, "USD")


def test_a_sheet_of_other_costs_is_left_out(tmp_path):
    assert not valley_with(tmp_path, Costs=[["Item", "Cost"], ["Staff", 5]]).build_costs.makes_candidates


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Item,Cost,Unit\nCompressor unit,2,M€/MW\n", "row 2: a cost by power"),
        ("Diameter,Cost\n600,1\n", "row 2: it names no unit"),
        ("Diameter [mm],Cost\n600,1\n600,2\n", "row 3: another row has another value"),
        ("Diameter [mm],Cost\n600,-1\n", "negative"),
        ("Diameter [mm],Cost\n600,much\n", "should be a number"),
        ("Diameter [mm],Cost [EUR/kg]\n600,1\n", "unknown unit 'EUR/kg'"),
        ("Item,Cost,Unit\nPipe 600 mm,1,€/km\nCompressor,2,USD\n", "in EUR and USD"),
        ("Who,Phone\nDesk,5551\n", "it holds no costs"),
    ],
)
def test_a_bad_table_of_costs_is_refused_with_its_cause(text, words, tmp_path):
    (tmp_path / "costs.csv").write_text(text, encoding="utf-8")
    with pytest.raises(gp.InputError, match=f"costs.csv: .*{words}"):
        gp.expand(gp.read(VALLEY), costs=tmp_path / "costs.csv")


@pytest.mark.parametrize("name", ["case.json", "case.xlsx", "tables/"])
def test_candidates_and_unit_costs_are_written_and_read_again(name, tmp_path):
    case = meshed(1, stations=1).with_changes(build_costs={"per_km": {600: 1e6}, "unit": 2e7, "interest": 0.05})
    case = case.with_changes({arc.id: {"build_cost": round(arc.build_cost)} for arc in case.candidates})
    case = case.with_changes("a-e", to_p_max=65, choice="route")
    gp.write(case, f"{tmp_path}/{name}")
    again = gp.read(tmp_path / name)
    assert (again.candidates, again.build_costs) == (case.candidates, case.build_costs)


def test_a_candidate_follows_the_gas_and_the_friction_as_if_it_were_built():
    def changed(case):
        return case.with_hydrogen(0.2).with_friction("nikuradse")

    case = meshed(0)
    built = changed(case.with_changes("a-e", build_cost=None))
    assert as_built(changed(case), {"a-e": 1}).pipes == built.pipes


def test_the_tutorials_workbook_gets_its_reinforcement_in_one_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(VALLEY, tmp_path)
    (tmp_path / "costs.csv").write_text(COSTS, encoding="utf-8")
    outputs = "--output design.json --built built.xlsx --export tables --report design.html"
    for _ in range(2):  # its own outputs may be replaced
        assert main(f"expand valley.xlsx --demand 1.15 --costs costs.csv {outputs}".split()) == 0
    assert "investment 36,000,000 EUR" in capsys.readouterr().out
    saved = json.loads((tmp_path / "design.json").read_text(encoding="utf-8"))
    assert (saved["format"], saved["version"], saved["bound"]) == ("gaspyomo-design", 1, None)
    assert saved["built"] == ["Ford new unit", "Ridge new unit"]
    assert saved["scenarios"]["demand 1.15"]["format"] == "gaspyomo-result"
    assert pd.read_csv("tables/to_build.csv")["investment [EUR]"].sum() == 36e6
    assert "Needed for" in (tmp_path / "design.html").read_text(encoding="utf-8")
    assert gp.solve(gp.read("built.xlsx").with_demand(1.15)).status == "feasible"
    assert main(["check", "valley.xlsx", "design.json", "--demand", "1.15"]) == 0
    assert main(["check", "valley.xlsx", "design.json"]) == 2
    assert main(["expand", "valley.xlsx", "--costs", "costs.csv", "--output", "costs.csv"]) == 2


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda data: data.update(investment=1), "investment: the design says 1"),
        (lambda data: data["pieces"][0].update(size=0.1), "scenario 'base': pipe_loss"),
    ],
)
def test_check_rejects_a_design_that_was_tampered_with(change, words, tmp_path, capsys):
    gp.write(case := one_pipe(free_loop()), tmp_path / "case.json")
    change(data := gp.expand(case).to_data())
    (tmp_path / "design.json").write_text(json.dumps(data))
    assert main(["check", str(tmp_path / "case.json"), str(tmp_path / "design.json")]) == 1
    assert words in capsys.readouterr().out


def test_a_table_of_scenarios_gives_hours_and_outages(tmp_path):
    case = one_pipe(loop("twin", 100.0, k=0.2), objective="money", prices={"energy": 0.1})
    (tmp_path / "year.csv").write_text("Name,Demand factor,Hours,Out\nusual,0.8,8000,\nrepair,0.9,760,s-t\n")
    design = gp.expand(case, tmp_path / "year.csv")
    assert design.table("scenarios")["hours"].to_dict() == {"usual": 8000, "repair": 760}
    assert list(design.scenarios["repair"].pipes.index) == ["twin"]


@pytest.mark.parametrize("demand", [100.0, 300.0])
def test_a_design_opens_again_and_shows_its_ids_as_text(demand, tmp_path):
    case = one_pipe(*(loop(name, 1.0 + number, choice="one") for number, name in enumerate(AWKWARD)), demand=demand)
    design = gp.expand(case)
    design.save(tmp_path / "design.json")
    again = gp.read_design(tmp_path / "design.json", case)
    assert again.to_data() == design.to_data() and again.summary() == design.summary()
    gp.write_report(again, tmp_path / "design.html")
    assert "<img src=x" not in (tmp_path / "design.html").read_text(encoding="utf-8") + again._repr_html_()
    again.to_excel(tmp_path / "design.xlsx")
    cells = (cell for sheet in openpyxl.load_workbook(tmp_path / "design.xlsx") for row in sheet for cell in row)
    assert all(cell.data_type != "f" for cell in cells)
    if design.built:
        with pytest.raises(gp.InputError, match="another network's design"):
            gp.read_design(tmp_path / "design.json", one_pipe(loop("other", 1.0)))
