import csv
import json

import openpyxl
import pandas as pd
import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from tests.cases import AWKWARD, LINE_COST, arc, awkward_network, network


@pytest.fixture(scope="module")
def result():
    return gp.solve(awkward_network())


def test_tables_name_their_units():
    solved = gp.solve(network())
    assert solved.table("stations").loc["cs", "power [kW]"] == pytest.approx(LINE_COST)
    assert list(solved.table("nodes")) == ["pressure [bar]", "supply [kg/s]", "p_min [bar]", "p_max [bar]"]
    assert solved.nodes.attrs["units"] == {"pressure": "bar", "supply": "kg/s"}


def test_a_bypass_against_the_drawn_direction_costs_zero_without_a_sign():
    station = arc("out", "in", id="cs", type="plain", modes=["active", "bypass"])
    row = gp.solve(network(stations=[station]).with_changes("t", p_min=20)).stations.loc["cs"]
    assert (row.flow, str(row.cost)) == (pytest.approx(-100), "0.0")


def test_a_result_loads_back_whole(result, tmp_path):
    result.save(path := tmp_path / "result.json")
    loaded = gp.read_result(path, result.network)
    assert loaded == result
    assert loaded.stations.equals(result.stations)
    assert loaded._repr_html_() == result._repr_html_()
    with pytest.raises(gp.InputError, match=r"result.json: it is another network's result: node .* not in the network"):
        gp.read_result(path, network())


@pytest.mark.parametrize("value", ["12", True, [1], float("nan")])
def test_a_value_that_is_no_number_is_named(value, tmp_path):
    gp.solve(network()).save(path := tmp_path / "result.json")
    data = json.loads(path.read_text())
    data["stations"]["cs"]["cost"] = value
    path.write_text(json.dumps(data))
    with pytest.raises(gp.InputError, match="station 'cs': 'cost' should be a finite number"):
        gp.read_result(path)


def test_a_count_that_another_tool_wrote_with_a_point_is_whole(tmp_path):
    gp.solve(network()).save(path := tmp_path / "result.json")
    path.write_text(path.read_text().replace('"units": 1', '"units": 1.0'))
    assert gp.read_result(path).stations.units.dtype.kind == "i"


def test_a_workbook_holds_numbers_as_numbers_and_names_as_text(result, tmp_path):
    result.to_excel(path := tmp_path / "result.xlsx")
    book = openpyxl.load_workbook(path)
    assert book.sheetnames == ["summary", "nodes", "pipes", "stations", "history"]
    assert {cell.data_type for sheet in book for row in sheet for cell in row if cell.value is not None} == {"s", "n"}
    nodes = pd.read_excel(path, "nodes", index_col="id")
    assert set(AWKWARD[:3]) < set(nodes.index)
    assert nodes["pressure [bar]"].tolist() == pytest.approx([50, 40, 60, 50])


def test_csv_files_hold_no_formula_and_nothing_of_an_earlier_result(result, tmp_path):
    result.to_csv(folder := tmp_path / "tables")
    assert (folder / "nodes.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    rows = list(csv.DictReader((folder / "nodes.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert [row["id"] for row in rows] == [AWKWARD[1], "'=1+1", "_Köln\\x07 北京", AWKWARD[2]]
    assert float(rows[-1]["supply [kg/s]"]) == -100
    gp.solve(network().with_changes("plain", ratio_max=1.1)).to_csv(folder)
    assert pd.read_csv(folder / "nodes.csv").empty
    assert pd.read_csv(folder / "summary.csv").status[0] == "infeasible"


def test_a_wrong_target_is_refused_and_left_whole(result, tmp_path):
    (path := tmp_path / "old.csv").write_text("old")
    for export, message in ((result.to_csv, "expected a folder"), (result.to_excel, r"end in \.xlsx")):
        with pytest.raises(gp.InputError, match=message):
            export(path)
    assert path.read_text() == "old"


def test_cards_are_short_and_keep_names_as_text(result):
    for card in (result._repr_html_(), result.network._repr_html_()):
        assert "&lt;img" in card
        assert "<img" not in card
        assert "$" not in card.replace("<span>$</span>", "")
    card = gp.solve(gp.example("C"))._repr_html_()
    assert card.count("<tr>") == 9
    assert "9 cheaper stations" in card


def test_another_objective_is_not_called_kilowatts(capsys):
    model = gp.build_model(network())
    model.cost.deactivate()
    model.delivery = pyo.Objective(expr=model.pressure["t"], sense=pyo.maximize)
    card = gp.solve(model, tee=True)._repr_html_()
    assert "objective:</span> 72.80" in card  # 80² − 1100 = 72.80²
    log = capsys.readouterr().out
    assert "s  72.80" in log
    assert "kW" not in log


def test_a_models_point_is_a_result_only_if_it_is_feasible():
    model = gp.build_model(network())
    with pytest.raises(gp.InputError, match="solve it first"):
        gp.result_of(model)
    pyo.SolverFactory("gas_ipopt").solve(model)
    assert gp.result_of(model).stations.cost["cs"] == pytest.approx(LINE_COST)
    model.pressure["t"].setlb(55)
    with pytest.raises(gp.InputError, match=r"no feasible point.*pressure\[t\]"):
        gp.result_of(model)
