"""`simulate`, `saving` and `capacity`, each by itself and in `batch`."""

import json
import math

import openpyxl
import pandas as pd
import pytest

import gaspyomo as gp
from gaspyomo.cli import main
from tests.cases import AWKWARD, LINE_COST, awkward_network, line, network, power, save


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(tmp_path / "line.json", line())
    for name, p_out in ("today", 70), ("low", 55), ("dead", 20):
        (tmp_path / f"{name}.csv").write_text(f"id,p_out [bar],pressure [bar]\ncs,{p_out},\ns,,50\n")


def run(command):
    return main(command.split())


def saved(name="out.json"):
    with open(name, encoding="utf-8") as file:
        return json.load(file)


@pytest.mark.parametrize(
    ("name", "code", "status"), [("today", 0, "feasible"), ("low", 1, "violated"), ("dead", 1, "unknown")]
)
def test_a_simulation_writes_its_files_whatever_it_finds(name, code, status, capsys):
    assert (
        run(f"simulate line.json --set-points {name}.csv --output out.json --report out.html --export out.xlsx") == code
    )
    assert saved()["status"] == status and status in capsys.readouterr().out
    assert ("broken_limits" in openpyxl.load_workbook("out.xlsx").sheetnames) == (status == "violated")
    assert run("check line.json out.json") == code


def test_missing_set_points_are_bad_input(capsys):
    assert run("simulate line.json") == 2
    assert "line.json: too few set points for the part" in capsys.readouterr().err


def test_the_set_points_are_not_written_over(capsys):
    assert run("solve line.json --output out.json") == run("simulate line.json --set-points out.json") == 0
    assert run("simulate line.json --set-points out.json --output out.json") == 2
    assert "this is the input" in capsys.readouterr().err


def test_the_saving_is_printed_in_kw_and_in_money(capsys):
    assert (
        run("saving line.json --set-points today.csv --set energy_price=0.1 --set currency=EUR --output out.json") == 0
    )
    saving, text = power(100, 70 / 40) - LINE_COST, capsys.readouterr().out
    assert f"{saving:,.2f} kW" in text and f"{876 * saving:,.0f} EUR a year" in text
    assert "lower its outlet from 70.00 to 60.00 bar" in text and run("check line.json out.json") == 0


def test_a_capacity_is_checked_at_its_own_delivery(capsys):
    assert run("capacity line.json --at t --output out.json") == run("check line.json out.json") == 0
    data = saved()
    assert -data["nodes"]["t"]["supply"] == data["capacity"]["delivery"] == pytest.approx(math.sqrt(7500 / 0.47), 1e-5)
    data["capacity"]["delivery"] += 1
    with open("out.json", "w", encoding="utf-8") as file:
        json.dump(data, file)
    assert run("check line.json out.json") == 1


def test_money_is_never_printed_as_kw(capsys):
    money = "line.json --objective money --set energy_price=0.1 --set currency=USD"
    assert run(f"solve {money} --output out.json") == 0
    for command in (
        f"check {money} out.json",
        f"compare {money} --solvers nbh",
        f"batch {money} --demand 1 --output s",
    ):
        capsys.readouterr()
        assert run(command) == 0
        assert "USD/h" in (text := capsys.readouterr().out) and "kW" not in text
    assert gp.plot.scenarios(pd.read_csv("s/summary.csv")).get_ylabel() == "cost (USD/h)"
    assert run("check line.json out.json") == 1 and "see --objective" in capsys.readouterr().out


@pytest.mark.slow
def test_a_study_simulates_each_scenario_and_resumes_only_with_the_same_set_points(capsys):
    study = "batch line.json --task simulate --demand 1,1.55,2 --output s --workers 1 --set-points"
    assert run(f"{study} today.csv") == 1
    table = pd.read_csv("s/summary.csv")
    assert table.status.tolist() == ["feasible", "violated", "unknown"] and "falls to zero" in table.note[2]
    assert table.violations.tolist()[:2] == [0, 3]
    for name, is_kept in ("today", True), ("low", False):
        capsys.readouterr()
        run(f"{study} {name}.csv")
        assert ("3 were kept" in capsys.readouterr().out) == is_kept


def test_a_scenarios_own_set_points_go_first():
    days = pd.DataFrame(
        {"cs set p_out [bar]": [None, 65, None], "outage": [None, None, "cs"]}, ["usual", "lower", "stopped"]
    )
    case = network(prices={"energy": 0.1})
    table = gp.solve_many(case, days, task="saving", set_points="today.csv", changes=0, workers=1)
    expected = [power(100, p_out / 40) - LINE_COST for p_out in (70, 65)]
    assert table.saving.tolist()[:2] == pytest.approx(expected) and table.status["stopped"] == "unknown"
    assert table.money_saved.tolist()[:2] == pytest.approx([0.1 * each for each in expected])


def test_a_study_of_capacities():
    days = pd.DataFrame({"s p_max [bar]": [50, 55]})
    table = gp.solve_many(network(), days, task="capacity", workers=1)
    assert table.capacity.tolist() == pytest.approx([math.sqrt((4 * p**2 - 2500) / 0.47) for p in (50, 55)], rel=1e-5)


def test_a_study_of_prices_builds_its_model_anew():
    days = pd.DataFrame({"s price [EUR/kg]": [0.3, 0.4], "cs electricity price [EUR/MWh]": [100, 100]})
    table = gp.solve_many(network(objective="money"), days, workers=1)
    assert table.objective.tolist() == pytest.approx([360_000 * price + 0.1 * LINE_COST for price in (0.3, 0.4)])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--task simulat", "did you mean 'simulate'"),
        ("--at t", "at is for the task capacity"),
        ("--task capacity --at u", "no node 'u'"),
        ("--task saving --bound", "no bound"),
        ("--task simulate --set-points none.csv", "none.csv: cannot be read"),
    ],
)
def test_a_study_refuses_what_its_task_cannot_use(flags, words, capsys):
    assert run(f"batch line.json --demand 1 --output s {flags}") == 2
    assert words in capsys.readouterr().err


def test_users_text_stays_text_in_the_new_sections_and_sheets(tmp_path):
    case, points = awkward_network(), {"node " + AWKWARD[1]: {"pressure": 50}, "station " + AWKWARD[1]: {"p_out": 55}}
    results = {"Broken limits": gp.simulate(case, points), "What to change": gp.saving(case, points)}
    for title, result in (results | {"Power curve": gp.capacity(case, AWKWARD[2], curve=3)}).items():
        gp.write_report(result, "out.html")
        page = (tmp_path / "out.html").read_text(encoding="utf-8")
        assert f"<h2>{title}</h2>" in page and "<img src=x" not in page
        result.to_excel("out.xlsx")
        cells = (cell for sheet in openpyxl.load_workbook("out.xlsx") for row in sheet for cell in row)
        assert not [cell for cell in cells if cell.data_type == "f"]
