"""No command and no export replaces a file that it read, or one in a folder that it did not write."""

import csv
import json
import os
from pathlib import Path

import openpyxl
import pytest

import gaspyomo as gp
from gaspyomo.cli import main
from gaspyomo.core import spreadsheets
from tests.io.typed.houses import LINE, line, workbook
from tests.studies.planning.lines import trunk


@pytest.fixture(autouse=True)
def _in_a_folder_with_inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line(tmp_path, nodes=None, junctions=LINE["nodes"]).rename("case")
    workbook("grid.xlsx", {name: [row.split(",") for row in text.splitlines()] for name, text in LINE.items()})
    os.symlink("grid.xlsx", "link.xlsx")
    for name in "mine/stations.csv", "notes/summary.csv", "days/demand 1.json":
        Path(name).parent.mkdir()
        Path(name).write_text("id,pressure [psig],p_out [psig]\nWell,800,\nCS,,950\n")
    Path("day.csv").write_text("time [h],demand factor\n0,1\n2,1\n")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "command",
    [
        "solve case --export case",
        "solve case --output case/pipes.csv",
        "solve grid.xlsx --output grid.xlsx",
        "solve grid.xlsx --export link.xlsx",
        "solve grid.xlsx --export mine",
        "solve grid.xlsx --export notes",
        "simulate case --set-points mine/stations.csv --output mine/stations.csv",
        "plan case --profile day.csv --output day.csv",
        "compare case --solvers nbh --output case/pipes.csv",
        "convert case case",
        "convert grid.xlsx link.xlsx",
        "convert A mine",
        "batch case --demand 1 --output case",
        "batch A --demand 1 --output notes",
        "batch A --demand 1 --output days",
    ],
)
def test_a_command_is_refused_and_leaves_every_file(command, capsys):
    before = contents()
    assert main(command.split()) == 2
    assert contents() == before and "would" in capsys.readouterr().err


def test_a_start_is_an_input_too():
    assert main(["solve", "A", "--output", "first.json"]) == 0
    assert main(["solve", "A", "--start", "first.json", "--output", "first.json"]) == 2
    assert main(["solve", "A", "--output", "first.json"]) == 0


def test_python_exports_keep_off_the_inputs_too():
    result, before = gp.solve(network := gp.read("grid.xlsx")), contents()
    gp.read("case")
    for write, path in (result.to_excel, "grid.xlsx"), (result.save, "link.xlsx"), (result.to_csv, "case"):
        with pytest.raises(gp.InputError, match="this is the input"):
            write(path)
    for path in "grid.xlsx", "case/", "mine/":
        with pytest.raises(gp.InputError, match="would be lost"):
            gp.write(network, path)
    assert contents() == before


def test_what_gaspyomo_wrote_is_replaced_unless_it_was_edited():
    network = gp.read("grid.xlsx")
    for result in gp.solve(network), gp.plan(trunk(), 2, step=60), gp.solve(gp.example("A")):
        result.to_csv("out")
    assert "n15" in Path("out/nodes.csv").read_text()
    for path in "saved.json", "saved.xlsx", "saved/":
        gp.write(network, path)
        gp.write(gp.read(path).with_changes(name="again"), path)
        assert gp.read(path).name == "again"
    Path("saved/pipes.csv").write_text(Path("saved/pipes.csv").read_text().replace("L1", "Main"))
    with pytest.raises(gp.InputError, match=r"pipes\.csv: this file would be lost"):
        gp.write(network, "saved/")


def test_a_folder_of_tables_hides_an_example_and_one_of_results_does_not(capsys):
    os.rename("case", "A")
    for _ in range(2):
        assert main(["solve", "A"]) == main(["solve", "B", "--export", "B"]) == 0
        assert "\nCS " in (printed := capsys.readouterr().out) and "\ncs21 " in printed


def test_a_plans_exports_have_every_element_and_its_name_as_text(monkeypatch):
    monkeypatch.setattr(spreadsheets, "MAX_COLUMNS", 3)
    plan = gp.plan(trunk({"id": "=1+1"}), 2, step=60)
    plan.to_csv("out")
    plan.to_excel("out.xlsx")
    book = openpyxl.load_workbook("out.xlsx")
    headings = [cell.value for name in ("nodes_pressure", "nodes_pressure_2") for cell in book[name][1]]
    assert headings == ["time [h]", "well [bar]", "in [bar]", "out [bar]", "time [h]", "city [bar]"]
    assert next(csv.reader(Path("out/stations_mode.csv").read_text().splitlines())) == ["time [h]", "'=1+1"]


def test_people_get_the_inputs_units_and_programs_ours(capsys):
    assert main(["solve", "grid.xlsx", "--export", "out.xlsx", "--output", "out.json"]) == 0
    assert main(["solve", "grid.xlsx", "--export", "out"]) == 0
    assert openpyxl.load_workbook("out.xlsx")["nodes"]["B1"].value == "pressure [psig]"
    assert Path("out/nodes.csv").read_text().startswith("id,pressure [bar]")
    result = json.loads(Path("out.json").read_text())
    result["nodes"]["City"]["pressure"] = 1.01325 + 800 * 0.0689475729317
    Path("out.json").write_text(json.dumps(result))
    assert main(["check", "grid.xlsx", "out.json"]) == 1
    assert "pressure[City]: 800 is outside [900, 1000] psig" in capsys.readouterr().out
