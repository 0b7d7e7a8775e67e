import csv
import json
import subprocess
import sys

import pytest

import gaspyomo as gp
from gaspyomo.cli import main
from tests.cases import LINE_COST, line, save


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_help_loads_no_heavy_library():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "gaspyomo", "--help"], capture_output=True, text=True, check=True
    )
    assert "solve" in run.stdout
    assert not any(f" {name}\n" in run.stderr for name in ("numpy", "pyomo", "pydantic"))


def test_solve_prints_a_summary_and_writes_a_result_that_check_accepts(tmp_path, capsys):
    save(tmp_path / "line.json", line())
    assert main(["solve", "line.json", "--output", "result.json"]) == 0
    printed = capsys.readouterr().out
    assert f"{LINE_COST:,.2f} kW" in printed
    assert printed.splitlines()[-1].split()[:7] == ["cs", "active", "1", "100.0", "40.00", "60.00", "1.500"]
    assert main(["check", "line.json", "result.json"]) == 0


def test_no_point_is_status_1_and_the_result_is_still_written(tmp_path):
    data = line()
    data["nodes"][3]["p_min"] = 79
    save(tmp_path / "hard.json", data)
    assert main(["solve", "hard.json", "--output", "result.json"]) == 1
    result = json.loads((tmp_path / "result.json").read_text())
    assert (result["status"], result["objective"]) == ("infeasible", None)
    assert main(["check", "hard.json", "result.json"]) == 1


def test_convert_writes_an_example_with_another_cost():
    assert main(["convert", "a", "copy.json", "--cost", "ratio"]) == 0
    assert (gp.read("copy.json").cost, gp.read("copy.json").stations) == ("ratio", gp.example("A").stations)


@pytest.mark.parametrize(
    ("edit", "status", "word"),
    [
        (lambda r: r.update(objective=r["objective"] * 0.999), 1, "objective"),
        (lambda r: r["nodes"]["city"].update(pressure=48.01), 1, "pipe_loss[leg4]"),
        (lambda r: r["nodes"]["city"].update(supply=-139), 1, "supply[city]"),
        (lambda r: r["nodes"]["second-in"].update(pressure=-r["nodes"]["second-in"]["pressure"]), 1, "second-in"),
        (lambda r: r["pipes"]["leg2"].update(flow=180.1), 1, "balance"),
        (lambda r: r["stations"]["second"].update(units=2), 1, "second"),
        (lambda r: r["stations"]["second"].update(units=2.5), 1, "whole number"),
        (lambda r: r["stations"]["second"].update(speed=6200), 1, "station_head[second"),
        (lambda r: r["stations"]["second"].update(speed=0), 1, "speed[second]"),
        (lambda r: r["stations"]["second"].update(mode="bypass"), 1, "not allowed"),
        (lambda r: r["stations"]["second"].pop("speed"), 2, "station 'second': the key 'speed' is missing"),
        (lambda r: r["pipes"].pop("leg1"), 2, "pipe 'leg1'"),
        (lambda r: r["pipes"].update(other={"flow": 1}), 2, "'other' is not in the case"),
        (lambda r: r["pipes"]["leg1"].update(flow=float("nan")), 2, "finite number"),
    ],
)
def test_check_rejects_a_result_that_was_tampered_with(edit, status, word, tmp_path, capsys):
    gp.solve(gp.example("gun-barrel")).save("result.json")
    result = json.loads((tmp_path / "result.json").read_text())
    edit(result)
    (tmp_path / "result.json").write_text(json.dumps(result))
    assert main(["check", "gun-barrel", "result.json"]) == status
    assert word in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("solve absent.json", "absent.json: no such file"),
        ("solve Z", "the examples are"),
        ("solve A --solver magic", "unknown solver 'magic'"),
        ("solve A --cost pwer", "did you mean 'power'"),
        ("solve A --time-limit 0", "time limit"),
        ("solve A --set z", "KEY=NUMBER"),
        ("solve A --scenario day.scn", "only to GasLib"),
        ("solve A --output absent/result.json", "does not exist"),
        ("solve line.json --output line.json", "this is the input"),
        ("convert A copy.txt", "should be a .json, .m or .xlsx file"),
        ("check A line.json", "'format' must be 'gaspyomo-result'"),
    ],
)
def test_bad_input_is_status_2_with_one_line(arguments, words, tmp_path, capsys):
    case = save(tmp_path / "line.json", line()).read_text()
    assert main(arguments.split()) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert words in printed.err
    assert (tmp_path / "line.json").read_text() == case


def test_names_cannot_steer_the_terminal(tmp_path, capsys):
    save(tmp_path / "line.json", line(name="a\x1b[2Jb"))
    main(["solve", "line.json"])
    assert r"a\x1b[2Jb" in capsys.readouterr().out


def test_compare_prints_and_writes_a_row_for_each_solver(tmp_path, capsys):
    save(tmp_path / "line.json", line())
    assert main(["compare", "line.json", "--solvers", "nbh, ipopt,=absent", "--warm-start", "--output", "t.csv"]) == 0
    assert capsys.readouterr().out.splitlines()[1].split()[:3] == ["nbh", "feasible", f"{LINE_COST:,.2f}"]
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text(encoding="utf-8").splitlines()))
    assert [(row["solver"], row["status"]) for row in rows][1:] == [("ipopt", "feasible"), ("'=absent", "unavailable")]
    assert (float(rows[0]["objective"]), rows[2]["objective"]) == (pytest.approx(LINE_COST), "")
    assert main(["compare", "line.json", "--solvers", "absent"]) == 1


def test_solve_takes_a_start_and_options_and_writes_an_nl_file(tmp_path):
    assert main(["solve", "A", "--solver", "nbh-paper", "--option", "epsilon=1e9", "--output", "first.json"]) == 0
    assert main(["solve", "A", "--start", "first.json", "--output", "second.json", "--nl", "a.nl"]) == 0
    first, second = (json.loads((tmp_path / name).read_text()) for name in ("first.json", "second.json"))
    assert len(first["history"]) == 1
    assert second["history"][0]["cost"] == pytest.approx(first["objective"])
    assert "ipopt_zL_in" in (tmp_path / "a.nl").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["compare", "A", "--output", "t.json"], "should be a .csv file"),
        (["compare", "A", "--time-limit", "-1"], "time limit"),
        (["solve", "A", "--option", "gamma"], "expected KEY=VALUE"),
        (["solve", "A", "--option", "gamma=0.5"], "unknown option 'gamma'"),
        (["solve", "A", "--nl", "a.txt", "--output", "r.json"], "should end in .nl"),
        (["solve", "A", "--start", "absent.json"], "absent.json: cannot be read"),
    ],
)
def test_bad_flags_are_refused_before_anything_is_written(arguments, message, tmp_path, capsys):
    assert main(arguments) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("second", ["while it ends", "in an extension", "at exit"])
def test_a_second_ctrl_c_ends_without_a_traceback(second):
    code = f"""
import atexit, signal, sys
import gaspyomo.cli.commands
from gaspyomo.cli import main

signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background inherits that it is ignored

def press():
    signal.raise_signal(signal.SIGINT)

def run(options):
    try:
        press()
    finally:
        if {second!r} == "at exit":
            atexit.register(press)
        else:
            try:
                press()
            except KeyboardInterrupt:
                press()
                raise SystemError if {second!r} == "in an extension" else KeyboardInterrupt

gaspyomo.cli.commands.solve_command, sys.argv = run, ["gaspyomo", "solve", "A"]
sys.exit(main())
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert (run.returncode, run.stderr) == (130, "gaspyomo: interrupted\n")
