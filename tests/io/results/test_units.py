"""Answers in the user's units."""

import json
import re

import openpyxl
import pandas as pd
import pytest

import gaspyomo as gp
from gaspyomo.cli import main
from tests.cases import arc, network, node
from tests.io.typed.houses import HP, LINE, LINE_POWER, MMSCFD, PSI, line, psig

TODAY = {
    "stations": ("units", "units,Current discharge (psig)", "T,2", "T,2,950"),
    "compressor_types": ("(hp)", "(hp),Heat rate (Btu/hp-hr)", "5000", "5000,8000"),
    "network": LINE["network"] + "Fuel price ($/MMBtu),3\nHeating value (Btu/scf),1000\nObjective,energy\nFuel gas,no",
}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return gp.solve(gp.read(line(tmp_path_factory.mktemp("line"), **TODAY)))


def test_the_summary_is_in_the_inputs_units_and_tables_and_files_stay_in_ours(result, tmp_path):
    assert (
        f"power    {LINE_POWER / HP:,.2f} hp ({LINE_POWER:,.2f} kW)" in result.summary()
        and "lower its outlet from 950.0 to 900.0 psig" in result.summary()
    )
    assert "psi" not in result.summary("si") and "barg" in result.summary("metric")
    assert result.stations.p_out["CS"] == result.table("stations")["p_out [bar]"]["CS"] == pytest.approx(psig(900))
    assert result.table("stations", "us").loc["CS", ["p_out [psig]", "flow [MMSCFD]"]].tolist() == pytest.approx(
        [900, 300]
    )
    assert result.table("nodes", "kPaa, t/h").loc["City"].tolist()[:2] == pytest.approx(
        [100 * psig(900), -1080 * MMSCFD]
    )
    result.save(tmp_path / "r.json")
    assert "lower its outlet from 66.51 to 63.07 bar" in (tmp_path / "r.json").read_text()
    assert (
        gp.read_result(tmp_path / "r.json", result.network).summary().split("time")[0]
        == result.summary().split("time")[0]
    )


def test_a_saving_in_dollars_is_horsepower_times_heat_rate_times_price(result):
    totals = result.table("saving", "us")
    assert totals.unit.tolist() == ["hp", "MMBtu/h", "MMSCFD", "kg/h", "USD/h"]
    saved = (result.saving.today.objective - result.objective) / HP
    assert totals.saving[["cost", "fuel", "money"]].tolist() == pytest.approx(
        [saved, saved * 8e-3, saved * 8e-3 * 3 / 0.902]
    )
    assert totals["saving a year"][["cost", "fuel gas"]].tolist() == pytest.approx(
        [8760 * saved, 365 * totals.saving["fuel gas"]]
    )


def test_a_remedy_in_psi_works_when_it_is_typed_in(tmp_path):
    tight = ("5000", "1500")
    text = str(gp.diagnose(gp.read(line(tmp_path, compressor_types=tight))))
    short, limit = map(float, re.search(r"is ([\d.]+) psi short: p_min ([\d.]+) in place of 900 psig", text).groups())
    assert short + limit == pytest.approx(900, abs=0.01) and "bar" not in text and "kg/s" not in text
    assert gp.solve(gp.read(line(tmp_path, compressor_types=tight, nodes=("900", f"{limit}")))).status == "feasible"


def test_broken_and_binding_limits_are_converted_as_levels_and_their_easing_as_a_difference(result):
    low = gp.simulate(result.network, {"Well": {"pressure": psig(800)}, "CS": {"p_out": psig(880)}})
    assert "has 880 psig where p_min allows 900 psig" in low.summary()
    most = gp.capacity(result.network)
    ours, theirs = most.capacity.limits.loc["Well"], most.table("binding limits", "us").loc["Well"]
    assert theirs[["allowed", "eased by", "gain [MMSCFD]"]].tolist() == pytest.approx(
        [800, 1 / PSI, ours.gain / MMSCFD]
    )


def test_pictures_draw_the_converted_values(result):
    ax = gp.plot.pressure_profile(result, units="input")
    x, y = next(each for each in ax.lines if each.get_gid() == "pressure").get_data()
    assert (ax.get_ylabel(), x[-1], y[0], y[-1]) == ("pressure (psig)", *map(pytest.approx, (40, 800, 900)))
    ax = gp.plot.compressor_map(result, units="us")
    assert next(each for each in ax.lines if each.get_label() == "operating point").get_xdata() == pytest.approx(300)
    assert gp.plot.changes(result, units="us").lines[1].get_xdata() == pytest.approx(result.objective / HP)
    assert "hp" in gp.plot.convergence(result, units="us").get_ylabel()
    assert gp.plot.network_map(result, units="us").figure.axes[1].get_ylabel() == "pressure (psig)"
    assert gp.plot.pressure_profile(result).get_ylabel() == "pressure (bar)"
    table = gp.solve_many(gp.scenarios(result.network, demand=[1.0]), workers=1)
    point = gp.plot.scenarios(table, "demand", units="us", network=result.network).lines[0].get_xydata()
    assert point[0] == pytest.approx([300, result.objective / HP])
    assert "MMSCFD" in gp.plot.throughput(gp.capacity(result.network, curve=2), units="us").get_xlabel()


def test_the_main_route_ends_at_the_largest_delivery_and_the_map_names_it():
    ends = [("s", "a"), ("a", "big"), ("a", "b"), ("b", "c"), ("c", "small")]
    nodes = [node("s", 11.0), node("big", -10.0), node("small", -1.0), *map(node, "abc")]
    result = gp.solve(network(nodes=nodes, pipes=[arc(*pair, k=0.1) for pair in ends], stations=[]))
    assert gp.plot.pressure_profile(result).get_title("left") == "Pressure from s to big"
    large = gp.solve(gp.generate(30, 2, seed=1))
    (ax := gp.plot.network_map(large)).figure.canvas.draw()
    assert large.nodes.supply.idxmin() in [text.get_text() for text in ax.texts if text.get_visible()]


def test_the_workbook_is_fit_to_forward_and_keeps_every_digit(result, tmp_path):
    result.to_excel(tmp_path / "r.xlsx", "us")
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    facts = {name: text for name, text, *_ in list(book["summary"].values)[3:]}
    assert "USD a year" in facts["saving"] and facts["demand"].startswith("300.0 MMSCFD")
    assert (book["summary"]["C1"].value, book["summary"]["C2"].value) == (
        "objective [hp]",
        pytest.approx(result.objective / HP),
    )
    assert (book["nodes"]["B1"].value, book["nodes"]["B3"].number_format) == ("pressure [psig]", "#,##0.0")
    assert psig(book["nodes"]["B3"].value) == pytest.approx(result.nodes.pressure["Suction"], rel=1e-10)
    assert book["nodes"].column_dimensions["C"].width > len("supply [MMSCFD]")


def test_every_command_takes_units(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = str(line(tmp_path, **TODAY))
    assert main(["solve", case, "--output", "r.json", "--export", "ours"]) == 0
    assert json.loads((tmp_path / "r.json").read_text())["objective"] == pytest.approx(LINE_POWER, abs=0.005)
    assert "pressure [bar]" in pd.read_csv("ours/nodes.csv")
    for words in (
        "solve",
        "saving",
        "capacity",
        "compare --solvers nbh",
        "check r.json",
        "batch --demand 1 --output s",
    ):
        command, *rest = words.split()
        capsys.readouterr()
        assert main([command, case, "--units", "MW", *rest]) == 0
        assert " MW" in capsys.readouterr().out, words
    assert main(["solve", "A", "--units", "imperial"]) == 2 and "expected si, us" in capsys.readouterr().err


def test_a_saving_takes_a_source_with_no_set_pressure_at_its_highest_and_says_so(result):
    assert result.saving.today.nodes.pressure["Well"] == pytest.approx(psig(800))
    assert any("Well at 800.0 psig" in text for text in gp.saving(result.network).notes)
    with pytest.raises(gp.InputError, match="too few set points"):
        gp.simulate(result.network)


def test_a_solve_says_why_it_does_not_compare(result):
    again = gp.solve(result.network.with_changes("Suction", set_pressure=50).with_changes("City", set_pressure=64))
    assert again.status == "feasible" and again.saving is None and "too many set points" in " ".join(again.notes)
