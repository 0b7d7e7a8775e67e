"""Comparisons over a family of networks, and their measures."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from gaspyomo.cli import main
from tests.cases import AWKWARD, LINE_COST, comparison, line, network, power, save

FAMILY = {"full": network(), "half, or so": network().with_demand(0.5)}
COSTS = [LINE_COST, power(50, math.sqrt(50**2 + 275) / math.sqrt(50**2 - 225))]
SOLVERS = {"nbh": "nbh", "two starts": ("ipopt", {"starts": 2})}


@pytest.fixture(scope="module")
def pool():
    """Its worker's process stays, which saves each test its start."""
    with ThreadPoolExecutor(1) as executor:
        yield executor


def test_a_row_for_each_network_label_and_seed_and_a_rerun_keeps_what_has_not_changed(pool, tmp_path):
    table = gp.compare(FAMILY, SOLVERS, seeds=[0, 1], output=tmp_path, executor=pool)
    assert list(table.index) == [(name, label, seed) for name in FAMILY for label in SOLVERS for seed in (0, 1)]
    assert list(table.objective) == pytest.approx(np.repeat(COSTS, 4))
    assert (table.time_to_target.between(0, table.seconds) & (table.primal_integral > 0)).all()
    assert [trace[-1][1] for trace in table.trace] == list(table.objective)

    again = gp.compare(FAMILY, SOLVERS, seeds=[0, 1], output=tmp_path, executor=pool)
    assert again.attrs["resumed"] == 8 and again.equals(table)
    summary = pd.read_csv(tmp_path / "summary.csv")
    assert gp.summarise(summary).reached.to_dict() == {"nbh": 4, "two starts": 4}
    for family, solvers, keywords, kept in [
        (FAMILY | {"full": network().with_demand(0.9)}, SOLVERS, {}, 2),
        (FAMILY, SOLVERS | {"two starts": ("ipopt", {"starts": 3})}, {}, 1),
        (FAMILY, {"nbh": "nbh"}, {"time_limit": 5}, 0),
    ]:
        assert gp.compare(family, solvers, output=tmp_path, executor=pool, **keywords).attrs["resumed"] == kept


def test_a_users_code_and_an_edit_are_never_taken_from_an_earlier_run(pool, tmp_path):
    model = gp.build_model(network())
    model.least = pyo.Param(initialize=1.6, mutable=True)
    model.lift = pyo.Constraint(expr=model.pressure["out"] >= model.least * model.pressure["in"])
    solvers = {"nbh": "nbh", "mine": ("nbh", {"moves": [lambda search: None]})}
    resumed = []
    for least in (1.6, 1.6, 1.7):
        model.least = least
        table = gp.compare([model], solvers, output=tmp_path, executor=pool)
        assert list(table.objective) == pytest.approx([power(100, least)] * 2)
        resumed.append(table.attrs["resumed"])
    assert resumed == [0, 1, 0]


def test_a_folder_of_another_kind_is_left_alone_and_a_damaged_run_is_made_again(pool, tmp_path):
    gp.solve_many(network(), demand=[1], output=tmp_path / "study", executor=pool)
    with pytest.raises(gp.InputError, match=r"summary\.csv: this file would be lost"):
        gp.compare(network(), ["nbh"], output=tmp_path / "study", executor=pool)
    gp.compare(network(), ["nbh"], output=tmp_path / "runs", executor=pool)
    with pytest.raises(gp.InputError, match=r"summary\.csv: this file would be lost"):
        gp.solve_many(network(), demand=[1], output=tmp_path / "runs", executor=pool)
    (run,) = (tmp_path / "runs").glob("*.json")
    for damage in (lambda text: text[:60], lambda text: text.replace('"feasible"', "[1]")):
        run.write_text(damage(run.read_text()))
        table = gp.compare(network(), ["nbh"], output=tmp_path / "runs", executor=pool)
        assert (table.attrs["resumed"], table.objective["nbh"]) == (0, pytest.approx(LINE_COST))


def test_a_solver_has_its_own_bound_and_a_list_names_its_networks(pool):
    table = gp.compare([network(), network()], {"proven": ("nbh", {"gap": 0.01}), "plain": "nbh"}, executor=pool)
    assert list(table.index.unique("network")) == ["line (1)", "line (2)"]
    assert list(table.status) == ["optimal", "feasible"] * 2


@pytest.mark.slow
def test_a_dask_cluster_runs_a_move_that_was_defined_here():
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    solvers = {"nbh": "nbh", "broken": ("nbh", {"moves": [lambda search: 1 / 0]})}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **settings) as cluster:
        table = gp.compare(gp.example("A"), solvers, executor=cluster.scheduler_address)
    assert list(table.status) == ["feasible", "crashed"] and "ZeroDivisionError" in table.note["broken"]


def test_the_command_takes_cases_labels_and_seeds_and_writes_a_table_and_a_profile(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    save(tmp_path / "line.json", line())
    solvers = ["--solvers", "nbh", "--solver", "pushes=nbh moves='cycle pushes'", "--solver", "two=ipopt starts=2"]
    outputs = ["--output", "runs", "--latex", "t.tex", "--plot", "p.png"]
    assert main(["compare", "line.json", "A", *solvers, "--seeds", "0,1", *outputs]) == 0
    printed = [text.split()[:3] for text in capsys.readouterr().out.splitlines()[1:4]]
    assert printed == [[label, "4", "4"] for label in ("nbh", "pushes", "two")]
    assert len(pd.read_csv("runs/summary.csv")) == 12 and "line & " in (tmp_path / "t.tex").read_text()
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    for wrong in (["--solver", "ipopt starts=2"], ["--seeds", "a"], ["--plot", "p.txt"], ["--target", "1"]):
        assert main(["compare", "A", *wrong]) == 2


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"model": []}, "no network"),
        ({"model": {"a": 3}}, "a: expected a network"),
        ({"model": pyo.ConcreteModel()}, "from gaspyomo.build_model"),
        ({"solvers": {"a": ("nbh", 3)}}, "solver 'a': expected a name"),
        ({"solvers": {"a": ("nbh", {"time_limit": -1})}}, "solver 'a': the time limit"),
        ({"seeds": 3}, "seeds should be a list"),
        ({"seeds": [-1]}, "seed should be a whole number"),
        ({"target": 1.5}, "target should be a gap"),
        ({"best": [1]}, "best should be a dict"),
        ({"workers": 0}, "workers should be"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(keywords, message):
    with pytest.raises(gp.InputError, match=message):
        gp.compare(**{"model": FAMILY, "solvers": ["nbh"]} | keywords)


def test_the_measures_are_those_worked_out_by_hand():
    table = gp.score(comparison(), horizon=10)
    assert list(table.best) == [100, 100, 100, 50, 50, 50]
    assert list(table.gap) == pytest.approx([0, 0.25, math.nan, 0.004, 0, 0], nan_ok=True)
    assert list(table.time_to_target) == pytest.approx([3, math.nan, math.nan, math.nan, 2, 8], nan_ok=True)
    assert list(table.primal_integral[:3]) == pytest.approx([1 + 2 * 0.5, 0.5 + 9.5 * 0.2, 10])
    assert gp.score(table, target=0.01).time_to_target.iloc[3] == 1
    assert list(gp.score(table, best={"a": 80, "b": 60}).best) == [80] * 3 + [50] * 3
    row = gp.summarise(table).loc["quick"]
    assert (row.runs, row.points, row.reached, row.worst_gap, row.time_to_target) == pytest.approx((2, 2, 1, 0.25, 2))


def test_costs_of_nothing_and_maximised_objectives_are_measured_in_their_own_way():
    idle = comparison({"a": {"x": [(1, 1e-9)], "y": [(2, 1e-6)]}})
    assert gp.score(idle).time_to_target.tolist() == [1, 2]
    profit = comparison({"a": {"x": [(1, 90.0), (2, 100.0)], "y": [(1, 80.0)]}}).assign(sense=-1, unit="")
    assert gp.score(profit).gap.tolist() == pytest.approx([0, 0.2])


def test_the_profile_and_the_plot_of_times_have_the_steps_worked_out_by_hand():
    def steps(ax):
        return {line.get_label(): dict(line.get_xydata()[:-1].tolist()) for line in ax.lines}

    profile = steps(gp.plot.performance_profile(comparison()))
    assert profile == {"good": {1: 50}, "quick": {1: 50}, "slow": {1: 0, 4: 50}}
    times = steps(gp.plot.time_to_target(comparison(), target=0.01))
    assert list(times["good"].items())[1:] == [(1, 50), (3, 100)]
    lines = gp.plot.cost_against_time(comparison(), "a").lines
    assert lines[0].get_xydata().tolist() == [[1, 100], [3, 0], [9, 0]]


def test_the_latex_table_marks_the_best_and_keeps_text_as_text():
    text = gp.latex_table(comparison())
    assert r"a & \textbf{0.00} & \textbf{3} & 25.00 & -- & -- & -- \\" in text and text.count(r"\cmidrule") == 3
    text = gp.latex_table(comparison({r"50% of \input{x}_&": {"$x^2$": [(1, 1.0)]}}), "seconds")
    assert r"50\% of \textbackslash{}input\{x\}\_\&" in text and r"\$x\textasciicircum{}2\$" in text
    with pytest.raises(gp.InputError, match="did you mean 'gap'"):
        gp.latex_table(comparison(), ["gaps"])


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("name", ["performance_profile", "time_to_target", "cost_against_time", "primal_integral"])
def test_a_picture_takes_awkward_labels_and_runs_without_a_point(name):
    for traces in ([(1, 5.0)], []):
        ax = getattr(gp.plot, name)(comparison({AWKWARD[1]: dict.fromkeys(AWKWARD, traces)}))
        ax.figure.canvas.draw()  # as a formula, one name has a syntax error
        assert len(ax.get_yticklabels() if name == "primal_integral" else ax.get_legend().get_texts()) == len(AWKWARD)


def test_the_papers_table_starts_from_feasible_flows_and_improves_them():
    table = gp.paper_table(starts=2)
    assert list(table.index) == [(name, start) for name in "ABC" for start in (1, 2)]
    assert table.paper_improvement["A", 1] == 24.9 and table["first"].is_unique
    assert list(table.improvement) == pytest.approx(list(100 * (1 - table["last"] / table["first"])))
    assert (table.improvement > 0).all() and table.above_nbh.between(-1e-3, 10).all()
    still = gp.paper_table({"A": gp.example("A")}, starts=1, options={"epsilon": 1e9})
    assert still.improvement.tolist() == [0] and "paper_seconds" not in still
