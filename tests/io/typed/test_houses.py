"""Whole workbooks, against values that were worked out from their cells."""

import math
from pathlib import Path

import pytest

import gaspyomo as gp
from gaspyomo.cli import main
from tests.cases import assert_checker_accepts, needs_shared
from tests.io.typed.houses import HOUSES, HP, psig, workbook

LINE_100 = Path(__file__).with_name("line100.xlsx")
AIR = 101325 * 28.9647 / (8314.462618 * 288.15)  # kg/m³ at 15 °C
WANTED = {  # all demand in kg/s, the last pipe's bore, a node's limits, the heat rate, and a unit's kW
    "british": (28e6 / 86400 * 0.61 * AIR, 762 - 23.8, ("N04", 46.01325, 76.01325), 1 / 0.33, 11500),
    "german": (1.2e6 / 3600 * 0.78, 914 - 25, ("Grenze", 51.01325, 63.51325), None, 8000),
    "australian": (
        240e6 / 86400 / 38.2 * 0.62 * AIR,
        457.2 - 15.8,
        ("Junction Bore", 36.01325, 103.01325),
        11.8 / 3.6,
        4500,
    ),
    "canadian": (
        450e6 * 0.3048**3 / 86400 * 17.1354 / 28.9647 * AIR,
        742.4,
        ("Border", 62.96282, 85.37078),
        None,
        8000,
    ),
}


@pytest.mark.parametrize("house", HOUSES)
def test_a_houses_workbook_is_read_as_typed_and_solved(house, tmp_path):
    network = gp.read(workbook(tmp_path / "a.xlsx", HOUSES[house]))
    demand, bore, (name, *limits), rate, power = WANTED[house]
    node, unit = next(each for each in network.nodes if each.id == name), network.compressor(network.stations[0])
    assert -sum(min(each.supply or 0, 0) for each in network.nodes) == pytest.approx(demand, rel=1e-4)
    assert [network.pipes[-1].diameter_mm, node.p_min, node.p_max] == pytest.approx([bore, *limits])
    assert (unit.fuel and unit.fuel[1], unit.power_limit(9000)) == pytest.approx((rate, power))
    assert gp.solve(network).status == "feasible"


def test_line_100_has_its_map_and_its_limits():
    network = gp.read(LINE_100)
    unit, station = network.compressor_types[0], network.stations[0]
    assert (unit.kind, unit.speed_min, unit.speed_max, unit.ratio_max) == ("cubic", 9000, 14300, 1.5)
    assert (unit.power_limit(9000), station.set_p_out) == pytest.approx((7700 * HP, psig(960)))
    assert (station.units, station.modes, network.pipes[0].diameter_mm) == (2, ("active", "bypass"), 742.95)


def test_line_100_cannot_carry_its_design_day_and_its_report_says_what_to_change(tmp_path, capsys):
    # The general flow equation in field units, for 70 miles at no less than 715 MMSCFD and a fall of 360 ft.
    transmission = 0.95 * 4 * math.log10(3.7 * 29.25 / 0.0007)
    carried = 38.77 * transmission * 519.67 / 14.73 * 29.25**2.5
    squares = sum((flow / carried) ** 2 * 0.6 * 529.67 * miles * 0.87 for flow, miles in ((750e6, 46), (715e6, 24)))
    assert math.sqrt(1014.7**2 * math.exp(0.0375 * 0.6 * 360 / (529.67 * 0.87)) - squares) - 14.7 < 610
    assert main(["solve", str(LINE_100), "--report", str(tmp_path / "r.html")]) == 1
    for text in (capsys.readouterr().out, (tmp_path / "r.html").read_text()):
        assert "carries 77.3 % of this nomination" in text and "raise its outlet from 960.0 to 1,000.0 psig" in text
        assert "USD a year" in text and " hp" in text and "kg/s" not in text.partition("<img")[0]


@needs_shared
def test_the_checker_accepts_line_100_at_what_it_can_carry(tmp_path):
    gp.write(network := gp.read(LINE_100, objective="energy").with_demand(0.7), tmp_path / "case.json")
    assert_checker_accepts(tmp_path / "case.json", gp.solve(network), tmp_path)
