"""Days and trips in a study, and the commands for a day."""

import pandas as pd
import pytest

import gaspyomo as gp
from gaspyomo.cli import main
from tests.studies.planning.lines import trunk, waves

LINE = trunk({"set_p_out": 57}).with_changes("well", supply_max=200, set_pressure=50)
DAYS = {"mild": waves(50, 80, 12), "cold": waves(80, 135, 12)}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gp.write(LINE, "line.json")
    (tmp_path / "days").mkdir()
    for name, day in DAYS.items():
        day.to_csv(f"days/{name}.csv", index=False)


def run(command):
    return main(command.split())


def test_a_study_plans_each_day_as_plan_does_and_solves_again_only_what_changed():
    table = gp.solve_many(LINE, task="plan", profile=DAYS, step=60, output="study", workers=1)
    assert table.objective.to_dict() == pytest.approx({k: gp.plan(LINE, v, step=60).objective for k, v in DAYS.items()})
    assert table.attrs["units"]["objective"] == "kWh"
    assert gp.read_plan(f"study/{table.file['cold']}", LINE).objective == table.objective["cold"]
    changed = DAYS | {"cold": waves(80, 134, 12)}
    again = gp.solve_many(LINE, task="plan", profile=changed, step=60, output="study", workers=1)
    assert again.attrs["resumed"] == 1 and again.objective["cold"] < table.objective["cold"]


def test_a_study_simulates_each_trip_in_each_scenario():
    table = gp.solve_many(LINE, demand=[0.8, 1], task="simulate", trips=["supplies", "stations"], profile=8, workers=1)
    assert len(table) == 4 and set(table.status) == {"violated"}
    lasts = table.lasts[table.index.str.contains("station cs")]
    assert lasts.tolist() == pytest.approx(
        [gp.simulate(LINE.with_demand(f), trip="cs", profile=8).lasts for f in (0.8, 1)]
    )


def test_a_day_that_cannot_be_read_does_not_stop_the_others(capsys):
    pd.DataFrame({"time [h]": [0, 6], "town demand [kg/s]": [1, 2]}).to_csv("days/typo.csv", index=False)
    assert run("batch line.json --task saving --profile days --step 60 --output study --workers 1") == 1
    summary = pd.read_csv("study/summary.csv", index_col=0)
    assert summary.status.to_dict() == {"cold": "feasible", "mild": "feasible", "typo": "unreadable"}
    assert summary.violations["cold"] > 0 == summary.violations["mild"] and "town" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"task": "plan"}, "needs a profile"),
        ({"profile": 6}, "is for the task"),
        ({"task": "simulate", "profile": 6, "end": "free"}, "end is for the task plan"),
        ({"task": "plan", "trips": "sc"}, "no supply, station"),
    ],
)
def test_a_study_over_time_names_what_is_wrong(arguments, words):
    with pytest.raises(gp.InputError, match=words):
        gp.solve_many(LINE, **arguments)


def test_the_commands_simulate_a_day_and_a_plan_s_set_points(capsys):
    assert run("simulate line.json --profile days/cold.csv --output day.json --report day.html --export day.xlsx") == 1
    assert "broken: node 'city'" in capsys.readouterr().out
    assert gp.read_plan("day.json").violations.limit["city"] == "p_min"
    assert run("plan line.json --profile days/cold.csv --step 30 --output plan.json") == 0
    assert run("simulate line.json --profile days/cold.csv --set-points plan.json --output again.json") == 0
    assert gp.read_plan("again.json").objective == pytest.approx(gp.read_plan("plan.json").objective, rel=1e-4)
    assert run("check line.json again.json --profile days/cold.csv") == 0
    assert run("check line.json day.json --profile days/cold.csv") == 1


def test_a_plan_s_set_points_need_the_profile_of_its_demands(capsys):
    gp.plan(LINE, DAYS["cold"], step=60).save("plan.json")
    assert run("simulate line.json --set-points plan.json") == 2
    assert "profile" in capsys.readouterr().err
