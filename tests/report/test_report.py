import base64
import xml.etree.ElementTree as ET
from html.parser import HTMLParser

import openpyxl
import pytest

import gaspyomo as gp
from gaspyomo.cli import main
from tests.cases import AWKWARD, GAS, LINE_COST, PLAIN, awkward_network, network


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.pictures = set(), "", {}
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        attributes = dict(attributes)
        assert not attributes.keys() & {"href", "onerror"}
        if "src" in attributes:
            svg = base64.b64decode(attributes["src"].removeprefix("data:image/svg+xml;base64,"), validate=True)
            self.pictures[attributes["alt"]] = " ".join(ET.fromstring(svg).itertext())

    def handle_data(self, data):
        self.text += data


def test_a_report_needs_nothing_else_and_keeps_names_as_text(tmp_path):
    gp.write(awkward_network(), case := tmp_path / "case.json")
    assert main(["solve", str(case), "--report", str(tmp_path / "r.html"), "--export", str(tmp_path / "r.xlsx")]) == 0
    page = Page(tmp_path / "r.html")
    assert not page.tags & {"script", "link", "iframe"}
    assert list(page.pictures) == ["Map of the network", "Pressure profile", f"Map of {AWKWARD[1]}"]
    for name in (*AWKWARD[:3], "北京"):
        assert name in page.text
        assert name in page.pictures["Map of the network"]
    assert f"{LINE_COST:,.2f} kW" in page.text
    assert openpyxl.load_workbook(tmp_path / "r.xlsx")["summary"]["C2"].value == pytest.approx(LINE_COST)


def test_many_stations_share_the_map_of_their_type(tmp_path):
    gp.write_report(result := gp.solve(gp.example("B")), tmp_path / "r.html")
    pictures = Page(tmp_path / "r.html").pictures
    assert set(list(pictures)[2:]) == {f"Map of {station.type}" for station in result.network.stations}


def test_a_report_gives_the_fuel_that_the_network_loses(tmp_path):
    case = network(gas=GAS | {"heating_value": 40}, compressor_types=[PLAIN | {"fuel": [0, 3]}])
    gp.write_report(result := gp.solve(case.with_changes("cs", fuel_from="in")), tmp_path / "r.html")
    text = Page(tmp_path / "r.html").text
    assert f"{3 * result.objective / 40e3:.3f} kg/s, taken from the network" in text
    assert "discharge_temperature [K]" in text


def test_a_report_says_when_no_point_was_found(tmp_path):
    gp.write(network().with_changes("plain", ratio_max=1.1), case := tmp_path / "case.json")
    assert main(["solve", str(case), "--report", str(tmp_path / "r.html")]) == 1
    page = Page(tmp_path / "r.html")
    assert "proven to have no feasible point" in page.text
    assert list(page.pictures) == ["Map of the network"]


@pytest.mark.parametrize(
    ("flag", "name", "message"),
    [
        ("--report", "r.json", ".html file"),
        ("--report", "no/r.html", "does not exist"),
        ("--export", "r.csv", "a folder"),
    ],
)
def test_a_bad_target_is_refused_before_the_solve(flag, name, message, tmp_path, capsys):
    assert main(["solve", "A", "--output", str(tmp_path / "result.json"), flag, str(tmp_path / name)]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
