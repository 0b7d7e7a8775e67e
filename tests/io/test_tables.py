import codecs
import csv
import datetime
import io

import openpyxl
import pytest

import gaspyomo as gp
from tests.io.samples import TABLES, differences, tables

NODES, PIPES = TABLES["nodes"], TABLES["pipes"]
NORM = 101325 / (500 * 273.15)  # kg/m³


@pytest.fixture
def clean(tmp_path):
    return gp.read(tables(tmp_path / "clean"))


def workbook(path, edit=lambda book: None):
    book = openpyxl.Workbook()
    for name, text in TABLES.items():
        sheet = book.create_sheet(f" {name.replace('_', ' ').title()}")
        sheet.append(["Winter study"])
        sheet.append([])
        for row in csv.reader(io.StringIO(text)):
            sheet.append([None, *(float(cell) if cell[-1:].isdigit() else cell or None for cell in row)])
    edit(book)
    book.save(path)
    return path


def test_the_values_are_those_of_the_cells(clean):
    assert [(n.id, n.supply_range[0], n.p_min) for n in clean.nodes] == [
        ("Quelle", 100.5, 20),
        ("7", 0, 20),
        ("Köln", -100.5, 60.25),
    ]
    assert (clean.pipes[0].length_km, clean.stations[0].units) == (80.5, 2)
    assert clean.stations[0].modes == ("active", "bypass")


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.encode("cp1252"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: "sep=|\n" + text.replace(",", "|"),
        lambda text: "Winter study, draft 2\n\n" + text.replace("\n", "\n,,\n\n"),
        lambda text: " , ".join(text.split("\n", 1)[0].upper().split(",")) + "\n" + text.split("\n", 1)[1],
        lambda text: text.replace(",7,", ",7.0,").replace(",Köln,", ",Ko\u0308ln,"),
        lambda text: text.replace(",7,", ",7E+00,") + "Total,0,100,210\n" * text.startswith("id,supply"),
    ],
    ids=range(11),
)
def test_files_as_people_save_them_give_the_same_network(save, clean, tmp_path):
    assert gp.read(tables(tmp_path / "saved", **{name: save(text) for name, text in TABLES.items()})) == clean


def test_settings_are_found_by_their_header(clean, tmp_path):
    settings = "Value,Checked,Unit,Setting\ntiny,yes,,name\n500,,,gas constant\n16.85,no,°C,Temperature\n"
    settings += "0.9,yes,,z\n1.3,,,kappa"
    assert differences(gp.read(tables(tmp_path / "other", network=settings)), clean) == []


def test_a_workbook_with_titles_margins_and_numeric_ids_gives_the_same_network(clean, tmp_path):
    assert gp.read(workbook(tmp_path / "book.XLSX")) == clean


@pytest.mark.parametrize(
    ("flow", "per_unit", "pressure", "size", "zero"),
    [
        ("Demand (MMSCFD)", 0.32774128 * NORM * 273.15 / 288.70556, "psia", 0.06894757, 0),
        ("demand [1000 m³/h]", NORM / 3.6, "barg", 1, 1.01325),
        ("Offtake in t/h", 1 / 3.6, "MPa", 10, 0),
    ],
)
def test_engineers_units_are_converted(flow, per_unit, pressure, size, zero, clean, tmp_path):
    lines = [f"Name,{flow},Min. pressure ({pressure}),Max pressure [{pressure}]"]
    for n in clean.nodes:
        lines.append(f"{n.id},{-n.supply_range[0] / per_unit},{(n.p_min - zero) / size},{(n.p_max - zero) / size}")
    pipes = "Pipe,From node,To node,Length (miles),Inner diameter (in),roughness_mm\n"
    pipes += f"1,Quelle,7,{80.5 / 1.609344},{800 / 25.4},0.05"
    assert differences(gp.read(tables(tmp_path / "us", nodes="\n".join(lines), pipes=pipes)), clean, 1e-6) == []


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"nodes": NODES.replace("p_min [bar]", "p_min")}, "nodes.csv: column 'p_min': it names no unit"),
        ({"nodes": NODES.replace("[bar]", "[psi]")}, "psi could be absolute or gauge"),
        ({"nodes": NODES.replace("60.25", "high")}, "row 4, column 'p_min [bar]': should be a number"),
        ({"nodes": NODES.replace("60.25", "60,25")}, "row 4 has more cells than the header"),
        ({"nodes": NODES.replace("supply", "suply")}, "did you mean 'supply'"),
        ({"nodes": NODES.replace("Köln", "Кёльн").encode("cp1251")}, "name its encoding with --encoding"),
        ({"pipes": PIPES.replace(",", ";").replace("800", "1.200").replace("0.05", "0,05")}, "1200 or 1.200"),
        ({"nodes": None}, "no table called 'nodes'"),
    ],
    ids=range(8),
)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_cause(changes, words, tmp_path):
    with pytest.raises(gp.InputError) as error:
        gp.read(tables(tmp_path, **changes))
    assert words in str(error.value)


def test_a_code_page_can_be_named(tmp_path):
    russian = {name: text.replace("Köln", "Кёльн").encode("cp1251") for name, text in TABLES.items()}
    assert gp.read(tables(tmp_path, **russian), encoding="cp1251").nodes[2].id == "Кёльн"


@pytest.mark.parametrize(
    ("value", "words"),
    [("=40+20", "never computed"), ("#DIV/0!", "holds the error"), (datetime.date(2020, 6, 25), "date or time")],
)
def test_a_cell_without_a_number_is_no_empty_cell(value, words, tmp_path):
    path = workbook(tmp_path / "book.xlsx", lambda book: book[" Nodes"].cell(6, 3, value))
    with pytest.raises(gp.InputError, match=f"sheet ' Nodes': row 6, column 'supply .kg/s.': .*{words}"):
        gp.read(path)


def test_other_sheets_and_columns_are_reported(clean, tmp_path, caplog):
    pipes = PIPES.replace("\n", ",owner\n")
    assert gp.read(tables(tmp_path / "more", pipes=pipes, prices="a,b\n1,2")) == clean
    assert "(prices)" in caplog.text
    assert "(owner of pipes)" in caplog.text
