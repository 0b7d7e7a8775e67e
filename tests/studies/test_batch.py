import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import psutil
import pytest

import gaspyomo as gp
from gaspyomo.cli import main
from gaspyomo.core import processes, progress
from gaspyomo.io.scenarios.folder import ScenarioLabel
from gaspyomo.io.scenarios.recipes import Changes, Demand
from gaspyomo.model import build_scaled
from gaspyomo.nlp import cache
from gaspyomo.solvers import reuse
from gaspyomo.solvers.answer import SolveOptions
from gaspyomo.solvers.check import check
from gaspyomo.studies.batch import task
from tests.cases import (
    LINE_COST,
    PLAIN_PHYSICS,
    SHARED,
    assert_checker_accepts,
    line,
    needs_shared,
    network,
    power,
    save,
)
from tests.studies.days import Mishap, with_mishaps, write_days

FACTORS = [1.0, 0.9, 1.01, 2.0, 0.95, 1.02]


def content(folder):
    return {path.name: json.loads(path.read_text()) | {"seconds": 0} for path in folder.glob("*.json")}


def line_cost(factor):
    return power(100 * factor, ((2500 + 1100 * factor**2) / (2500 - 900 * factor**2)) ** 0.5)


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    gp.solve_many(gp.example("A"), demand=FACTORS, workers=1, output=folder)
    return content(folder)


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as started:
        yield started


def test_a_sweep_meets_the_closed_form_and_says_why_a_scenario_is_infeasible(tmp_path):
    table = gp.solve_many(network(), demand=[0.01, 0.5, 1, 1.6], output=tmp_path / "new" / "out")
    assert list(table.status) == ["feasible"] * 3 + ["infeasible"] and "cannot carry 160 kg/s" in table.note.iloc[3]
    assert list(table.objective[:3]) == pytest.approx([line_cost(f) for f in (0.01, 0.5, 1)], rel=1e-5, abs=1e-4)
    assert list(table.demand) == [1, 50, 100, 160] and list(table.units[:3]) == [1, 1, 1]
    summary = pd.read_csv(tmp_path / "new" / "out" / "summary.csv")
    assert list(summary.columns[:4]) == ["scenario", "status", "objective", "seconds"]
    assert list(summary.scenario) == list(table.index)
    for name, each in gp.scenarios(network(), demand=[0.01, 0.5, 1]).items():
        assert check(each, gp.read_result(tmp_path / "new" / "out" / table.file[name], each))[0] == []


def test_an_outage_that_cuts_the_demand_off_is_infeasible_unless_a_bypass_is_there():
    low = network().with_changes("t", p_min=21)
    cases = {"plain": low, "bypass": low.with_changes("cs", modes=["active", "bypass"])}
    table = gp.solve_many(cases, outages=["cs", "s-in"], workers=1)
    assert table.status.to_dict() == {
        "plain, no outage": "feasible",
        "plain, station cs out": "infeasible",
        "plain, pipe s-in out": "infeasible",
        "bypass, no outage": "feasible",
        "bypass, station cs out": "feasible",
        "bypass, pipe s-in out": "infeasible",
    }
    assert list(table.stations[["plain, no outage", "bypass, station cs out"]]) == [1, 0]


def test_a_worker_builds_and_compiles_once_and_no_scenario_leaves_a_trace(monkeypatch):
    made, compile_model, base = [], cache.compile_model, gp.example("A")
    monkeypatch.setattr(reuse, "build_scaled", lambda *given: made.append("built") or build_scaled(*given))
    monkeypatch.setattr(cache, "compile_model", lambda *given: made.append("compiled") or compile_model(*given))
    monkeypatch.setattr(task.gc, "freeze", lambda: None)
    source = next(node for node in base.nodes if (node.supply or 0) > 0)
    flexible = Changes({"nodes": {source.id: {"supply_min": 0.0, "supply_max": 900.0, "p_max": source.p_max - 1}}})
    steps, shared = [flexible, *map(Demand, FACTORS)], task.StudyInput(base, base, "nbh", SolveOptions(0.0)).packed()

    def solved(step):
        text = task.solve_scenario(gp.__version__, shared, ScenarioLabel("", ""), (step,)).text
        return json.loads(text) | {"seconds": 0}

    in_turn = [solved(step) for step in steps]
    assert made == ["built", "compiled"] and in_turn[1]["objective"] == gp.solve(base).objective
    for step, expected in zip(steps, in_turn, strict=True):
        task._workbench.cache_clear()
        assert solved(step) == expected


def test_a_scenario_far_from_the_network_gets_scales_of_its_own():
    base = network().with_demand(1e-4)
    assert gp.solve_many(base, demand=[1e4], workers=1).objective.iloc[0] == pytest.approx(LINE_COST)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["local", "threads", "spawn"])
def test_the_files_do_not_depend_on_the_workers_or_the_order(kind, alone, tmp_path):
    pools = {"threads": ThreadPoolExecutor(2), "spawn": ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))}
    with pools["threads"], pools["spawn"]:
        gp.solve_many(gp.example("A"), demand=FACTORS[::-1], workers=2, executor=pools.get(kind), output=tmp_path)
    assert content(tmp_path) == alone


def test_a_dask_cluster_gives_the_same_files_from_the_command_line(cluster, alone, tmp_path):
    sweep = ",".join(map(str, FACTORS))
    status = main(
        ["batch", "A", "--demand", sweep, "--scheduler", cluster.scheduler_address, "--output", str(tmp_path)]
    )
    assert status == 1 and content(tmp_path) == alone


@pytest.mark.slow
def test_a_study_on_dask_outlives_a_crash_and_a_killed_worker(cluster, tmp_path):
    scenarios = with_mishaps(dies=Mishap("dies"), held=Mishap("hangs", str(tmp_path / "marker")))
    with cluster.get_client() as client, ThreadPoolExecutor(1) as thread:
        workers = list(client.run(os.getpid).values())
        study = thread.submit(gp.solve_many, scenarios, executor=client, output=tmp_path / "out")
        wait_for((tmp_path / "marker").exists)
        children = [child for pid in workers for child in psutil.Process(pid).children()]
        for pid in workers:
            psutil.Process(pid).kill()
        assert list(study.result(120).status) == ["feasible", "crashed", "feasible", "feasible"]
    assert children and not [child for child in children if child.is_running() and child.status() != "zombie"]


@pytest.mark.slow
def test_each_mishap_gets_its_row_and_the_rest_go_on(tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "GRACE_SECONDS", 1.0)
    mishaps = {kind: Mishap(kind) for kind in ("dies", "raises", "hangs")}
    scenarios = with_mishaps(**mishaps, killed=Mishap("dies", str(tmp_path / "marker")), unreadable=Demand(-1))
    table = gp.solve_many(scenarios, workers=2, time_limit=3, output=tmp_path)
    assert list(table.status) == ["feasible", "crashed", "crashed", "overran", "feasible", "unreadable", "feasible"]
    assert "exit status 7" in table.note["dies"] and "ZeroDivisionError" in table.note["raises"]
    assert table.objective["last"] == pytest.approx(LINE_COST)
    assert gp.read_result(tmp_path / "hangs.json").status == "unknown"


@pytest.mark.slow
def test_a_rerun_solves_only_what_is_new_changed_damaged_or_failed(tmp_path):
    net, out = write_days(tmp_path, dict.fromkeys("abcde", 400)), tmp_path / "out"

    def run(**settings):
        before = {path.name: path.stat().st_ino for path in out.glob("*.json")}
        table = gp.solve_many(net, tmp_path / "days", output=out, workers=1, **settings)
        return table, "".join(sorted(p.stem for p in out.glob("*.json") if before.get(p.name) != p.stat().st_ino))

    first, _ = run()
    again, solved = run()
    assert solved == "" and again.equals(first)
    write_days(tmp_path, {"a": 400, "b": 450, "f": 400})
    (out / "c.json").write_text((out / "c.json").read_text()[:99])
    (tmp_path / "days" / "d.scn").write_text("<boundaryValue>")
    table, solved = run()
    assert solved == "bcdf" and table.objective["b"] > table.objective["a"] > 0
    assert table.status["d"] == "unreadable" and "d.scn: not valid XML" in table.note["d"]
    assert gp.read_result(out / "d.json").objective is None and run()[1] == "d"
    assert run(seed=1)[1] == "abcdef"
    net.write_text(net.read_text().replace('value="45"', 'value="46"'))
    assert run(seed=1)[1] == "abcdef"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")
@pytest.mark.parametrize("ending", ["SIGKILL", "SIGINT"])
def test_a_run_that_is_ended_keeps_its_results_and_leaves_no_process(ending, tmp_path):
    arguments = ["batch", "A", "--demand", "0.9:1:0.0025", "--workers", "2", "--output", str(tmp_path)]
    with subprocess.Popen([sys.executable, "-m", "gaspyomo", *arguments], stderr=subprocess.PIPE, text=True) as run:
        wait_for(lambda: len(list(tmp_path.glob("*.json"))) >= 3)
        children = psutil.Process(run.pid).children()
        run.send_signal(getattr(signal, ending))
        assert "Traceback" not in run.communicate()[1]
    wait_for(lambda: not any(child.is_running() and child.status() != "zombie" for child in children))
    kept = {path: path.read_bytes() for path in tmp_path.glob("*.json")}
    if ending == "SIGINT":
        assert run.returncode == 130 and len(pd.read_csv(tmp_path / "summary.csv")) == len(kept)
    assert children and 3 <= len(kept) < 41 and main(arguments) == 0
    assert len(pd.read_csv(tmp_path / "summary.csv")) == 41 and kept == {path: path.read_bytes() for path in kept}


def test_an_executor_that_breaks_leaves_the_rest_pending(tmp_path, caplog):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool, ThreadPoolExecutor(1) as thread:
        worker, scenarios = (
            pool.submit(os.getpid).result(),
            with_mishaps(held=Mishap("hangs", str(tmp_path / "marker"))),
        )
        study = thread.submit(gp.solve_many, scenarios, executor=pool, output=tmp_path)
        wait_for(lambda: (tmp_path / "marker").exists() and (tmp_path / "first.json").exists())
        psutil.Process(worker).kill()
        assert list(study.result(60).status) == ["feasible", "pending", "pending"]
    assert "1 of 3 scenarios are done" in caplog.text


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    code = "import gaspyomo as gp\nprint(*gp.solve_many(gp.example('A'), demand=[1]).status)"
    (tmp_path / "script.py").write_text(code)
    assert subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True).stdout.split() == [b"feasible"]


def test_names_stay_text_and_files_stay_in_the_folder(tmp_path):
    (out := tmp_path / "deep" / "out").mkdir(parents=True)
    (tmp_path / "mine.json").write_text("mine")
    (out / "link.json").symlink_to(tmp_path / "mine.json")
    names = ["../../up", str(tmp_path / "abs"), "=1+1", "link", "summary"]
    table = gp.solve_many(dict.fromkeys(names, network()), output=out, workers=1)
    assert list(table.index) == names and set(table.status) == {"feasible"}
    assert {path for path in tmp_path.rglob("*") if path.is_file() and path.parent != out} == {tmp_path / "mine.json"}
    assert (tmp_path / "mine.json").read_text() == "mine" and "\n'=1+1," in (out / "summary.csv").read_text()


def test_no_input_is_overwritten(tmp_path):
    case = save(tmp_path / "case.json", line())
    for name in ("days.csv", "summary.csv"):
        (tmp_path / name).write_text("scenario,demand\ncase,1\n")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for name in ("days.csv", "summary.csv"):
        assert main(["batch", str(case), "--scenarios", str(tmp_path / name), "--output", str(tmp_path)]) == 2
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_the_progress_bar_counts_and_remedies_come_on_request(monkeypatch):
    said, counted = [], []
    monkeypatch.setattr(progress, "say", said.append)
    monkeypatch.setattr(progress, "count", lambda *done_and_total: counted.append(done_and_total))
    table = gp.solve_many(network(), demand=[1, 1.6], workers=1, diagnose=True)
    assert counted == [(1, 2), (2, 2)] and said[-1] == "1 infeasible"
    assert "% of this nomination" in table.note.iloc[1]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--demand", "1", "--workers", "0"], "workers should be a whole number"),
        (["--demand", "1:2"], "FROM:TO:STEP"),
        (["--demand", "1", "--solver", "nhb"], "unknown solver"),
        (["--demand", "1", "--time-limit", "-1"], "positive number"),
        (["--demand", "1", "--scheduler", "nonsense://x"], "Dask"),
        (["--scenarios", "absent"], "absent: no such file"),
        ([], "no scenarios are given"),
    ],
)
def test_bad_usage_is_one_line_and_makes_no_folder(flags, cause, tmp_path, capsys):
    assert main(["batch", "A", *flags, "--output", str(tmp_path / "out")]) == 2
    assert cause in capsys.readouterr().err and not (tmp_path / "out").exists()


@needs_shared
def test_real_days_in_greece_have_scips_costs(tmp_path):
    archive, costs = SHARED / "gaslib" / "GasLib-134.zip", {"2012-12-06": 167.715, "2012-12-15": 280.353}
    year = gp.scenarios(archive, "Nominations-134-v2", conventions=PLAIN_PHYSICS)
    days = {name: year[name] for name in ("2011-11-01", *costs, "2012-11-11", "2015-02-07")}
    table = gp.solve_many(days, output=tmp_path / "out")
    assert len(year) == 1234 and list(table.status) == ["feasible"] * 3 + ["infeasible"] * 2
    assert list(table.objective[:3]) == pytest.approx([0, *costs.values()], abs=1e-3)
    for name in table.index[:3]:
        gp.write(days[name], tmp_path / "case.json")
        assert_checker_accepts(tmp_path / "case.json", gp.read_result(tmp_path / "out" / table.file[name]), tmp_path)
