"""What is not read is named or asked about, and all problems come at once."""

import json
import re
import zipfile

import pytest

import gaspyomo as gp
from gaspyomo.cli import main
from gaspyomo.core import files as limits
from gaspyomo.io.tables import grids, sheet
from tests.io.typed.houses import HP, LINE, LINE_POWER, line, workbook

TAKES = "name,Gives (MMSCFD),Burn (MMSCFD),min pressure (psig),max pressure (psig)\n"
TAKES += "Well,300,,600,800\nSuction,,,400,1000\nCity,,300,900,1000\n"


def with_column(table, heading, value):
    head, *rows = LINE[table].splitlines()
    return {table: "\n".join([f"{head},{heading}", *(f"{row},{value}" for row in rows)])}


@pytest.mark.parametrize(
    "changes",
    [
        with_column("nodes", "Winter take (MMSCFD)", 5),
        with_column("nodes", "Leveringsdruk", "40 barg"),
        with_column("nodes", "Pressure (psig)", 700),
        with_column("nodes", "Zapotrzebowanie [furlongs]", 5),
        with_column("nodes", "Flow (MMSCFD)", 5),
        with_column("pipes", "Parallel lines", 2),
        with_column("pipes", "Derated to (psig)", 500),
        with_column("stations", "Moc", 500),
        with_column("stations", "No.", 3),
        with_column("stations", "Reversible", "Y"),
        {"network": LINE["network"] + "Line limit (psig),850"},
        {"network": LINE["network"] + "Temperture (F),100"},
        {"Contracts": "Shipper,Point,Quantity (Dth/d)\nA,City,5000"},
        {"Laterals": LINE["pipes"]},
        {"Current contracts": "Point,Quantity (Dth/d)\nCity,5000"},
        with_column("nodes", "Contract range (psig)", "600-900"),
        {"Umowy": "Punkt,Ile\nCity,5000"},
    ],
    ids=range(17),
)
def test_what_may_hold_a_flow_or_a_limit_stops_the_reading(changes, tmp_path):
    with pytest.raises(gp.InputError, match=r"--ignore|enters or leaves"):
        gp.read(line(tmp_path, **changes))


def test_all_that_is_left_out_is_named_in_the_summary_the_result_and_the_report(tmp_path, capsys):
    names = ["Milepost", "Year built", "County", *(f"Remark {letter}" for letter in "ABCDEFGHIJ")]
    changes = with_column("nodes", ",".join(names), "12,1978,Ward" + ",x" * 10) | {"Cover": "Study,2026"}
    files = {
        flag: tmp_path / name for flag, name in (("--output", "r.json"), ("--report", "r.html"), ("--export", "r"))
    }
    assert main(["solve", str(line(tmp_path, **changes)), *(str(word) for pair in files.items() for word in pair)]) == 0
    texts = capsys.readouterr().out, files["--report"].read_text(), (files["--export"] / "summary.csv").read_text()
    for text in (*texts, " ".join(gp.read_result(files["--output"]).notes)):
        assert all(name in text for name in (*names, "Cover"))


def test_an_unknown_heading_can_be_mapped_or_ignored_in_three_ways(tmp_path, capsys):
    usual, folder = gp.read(line(tmp_path)), line(tmp_path, nodes=TAKES)
    with pytest.raises(gp.InputError, match=r"2 problems:\n.*'Gives \(MMSCFD\)'.*--map.*\[cell B1\]\n.*Burn"):
        gp.read(folder)
    assert gp.read(folder, mapping={"gives": "receipt", "nodes!C": "demand"}).nodes == usual.nodes
    assert (
        gp.read(line(tmp_path, nodes=TAKES, Mapping="Heading,Means\nGives,supply\nBurn,Delivery")).nodes == usual.nodes
    )
    flags = ["--map", "Gives=supply", "--map", "Burn (MMSCFD)=demand"]
    assert main(["batch", str(folder), *flags, "--demand", "1", "--workers", "1", "--output", str(tmp_path / "s")]) == 0
    assert f"{LINE_POWER / HP:,.2f} hp" in capsys.readouterr().out
    assert main(["solve", str(folder), "--ignore", "*"]) == 0
    assert re.search(r"left out .*Gives.*Burn.*\nwarning  no node has a demand", capsys.readouterr().out)


def test_a_mapped_sheet_is_read_to_its_end(tmp_path):
    sheets = {name: [row.split(",") for row in text.split("\n")] for name, text in LINE.items()}
    sheets["Loops"] = [sheets["pipes"][0], *([f"loop {at}", "Well", "Suction", 40, 2] for at in range(150))]
    sheets["Mapping"] = [["Sheet", "Heading", "Means"], ["Loops", None, "pipes"]]
    assert len(gp.read(workbook(tmp_path / "a.xlsx", sheets)).pipes) == 151


@pytest.mark.parametrize(
    ("mapping", "words"), [({"Givs": "supply"}, "no sheet or"), ({"Gives": "x y z"}, "cannot mean")]
)
def test_a_mapping_that_does_nothing_is_a_problem(mapping, words, tmp_path):
    with pytest.raises(gp.InputError, match=words):
        gp.read(line(tmp_path, nodes=TAKES), mapping=mapping)


def test_check_lists_every_problem_with_its_cell_and_shows_the_columns(tmp_path, capsys):
    nodes = "Well,300,850,800", "Suction,,low,1000", "City,-250,900,1000\nCity,,900,1000"
    folder = line(
        tmp_path,
        nodes="\n".join([LINE["nodes"].split("\n")[0], *nodes]),
        pipes="name,from,to,length,OD (in)\nL1,Well,Sucton,40,24",
        stations=("T,2", "U,2"),
        compressor_types=("(hp)", "(horses)"),
        network=("(F),60", "(F),warm"),
    )
    assert main(["check", str(folder)]) == 2
    text = capsys.readouterr().out
    problems = [each for each in text.splitlines() if each.startswith("- ")]
    for words in (
        r"nodes.csv: row 2.*min pressure 850 psig is above max pressure 800 psig.*C2",
        r"should be a number \(found 'low'\).*C3",
        r"duplicate id 'City', as in row 4.*A5",
        r"exceeds demand by 50.000 MMSCFD",
        r"pipes.csv: column 'length': it names no unit.*D1",
        r"unknown node 'Sucton'; did you mean 'Suction'.*C2",
        r"needs its wall thickness.*E2",
        r"unknown compressor type 'U'.*D2",
        r"unknown unit 'horses'.*E1",
        r"network.csv: .*found 'warm'.*B3",
    ):
        assert any(re.search(words, each) for each in problems), words
    assert len(problems) == 10 and re.search(r"nodes +D1 +max pressure \(psig\) +p max +psig +800 +56.1713 bar", text)
    assert main(["check", str(folder := line(tmp_path))]) == 0 == main(["check", "A"])
    assert gp.read(folder).table("columns").loc["pipes", "means"].tolist() == ["id", "from", "to", "length", "diameter"]


def test_an_error_names_the_part_that_is_cut_off_and_the_tables_that_were_passed_over(tmp_path):
    with pytest.raises(gp.InputError, match=r"(?s)300.000 MMSCFD.*with node 'Well'.*not read \(Old pipes\)"):
        gp.read(line(tmp_path, pipes=None, **{"Old pipes": LINE["pipes"]}))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"Flows": "node,supply (MMSCFD)\nWell,300\nCity,-300"}, "stands in 'nodes' too"),
        ({"nodes": ("supply", "Actual flow")}, "today's set point, and no node has a flow"),
        ({"Entries": "node,capacity (MMSCFD)\nWell,250"}, "outside its limits in 'Entries'"),
        ({"nodes": ("-300", ""), "Demands": "Month,Node,Flow (MMSCFD)\nJan,City,100\nJul,City,200"}, "another 'Month'"),
        ({"stations": ("type,units", "type,units,HP", "T,2", "Turbine,2,9000")}, "no station has 'T'"),
    ],
)
def test_flows_are_not_counted_twice_nor_a_type_passed_over(changes, words, tmp_path):
    with pytest.raises(gp.InputError, match=words):
        gp.read(line(tmp_path, **changes))


def test_numbers_beside_a_table_are_named(tmp_path, caplog):
    nodes = "Roughness (in),0.001\n" + LINE["nodes"]
    gp.read(line(tmp_path, nodes=nodes, network="setting,value,winter\nT (F),60,35"))
    assert "0.001' in row 1 of nodes" in caplog.text and "C2 of network" in caplog.text


def test_demands_that_are_only_capacities_are_a_warning(tmp_path, caplog):
    gp.read(line(tmp_path, nodes=TAKES.replace("Gives", "Max receipt").replace("Burn", "Max delivery")))
    assert "may get nothing" in caplog.text and "no node has a demand" in caplog.text


def test_a_name_that_is_null_is_absent(tmp_path):
    gp.write(gp.example("tree"), path := tmp_path / "mine.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"name": None}))
    assert gp.read(path).name == "mine"


@pytest.mark.parametrize(
    ("rows", "columns", "words"), [(250_001, 20, "5,000,000 cells"), (500_001, 3, "500,000 elements")]
)
def test_tables_beyond_the_limits_are_refused_before_any_cell_is_read(rows, columns, words, tmp_path, monkeypatch):
    monkeypatch.setattr(sheet.Sheet, "rows", None)
    text = "id" + ",remark" * (columns - 1) + "\n" + ("a" + ",1" * (columns - 1) + "\n") * rows
    with pytest.raises(gp.InputError, match=words):
        gp.read(line(tmp_path, nodes=text, pipes=None, stations=None))


def test_a_workbook_beyond_the_limit_is_refused_before_it_is_opened(tmp_path, monkeypatch):
    with zipfile.ZipFile(workbook(tmp_path / "a.xlsx", {"nodes": [["id"], [1]]})) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    more = b"<row><c><v>1</v></c></row>" * limits.ELEMENTS + b"</sheetData>"
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        for name, part in parts.items():
            book.writestr(name, part.replace(b"</sheetData>", more))
    monkeypatch.setattr(grids, "_sheets", None)
    with pytest.raises(gp.InputError, match="500,000 elements"):
        gp.read(tmp_path / "a.xlsx")


def test_matgas_and_gaslib_beyond_the_limit_are_refused_before_they_are_parsed(tmp_path):
    (tmp_path / "a.m").write_text("mgc.junction = [\n" + "1 2\n" * (limits.ELEMENTS + 1) + "] never closed '")
    (tmp_path / "a.net").write_text("<network>" + '<innode id="a"/>' * (limits.ELEMENTS + 1) + "</wrong>")
    (tmp_path / "a.scn").write_text('<boundaryValue><scenario id="a"/></boundaryValue>')
    for name in ("a.m", "a.net"):
        with pytest.raises(gp.InputError, match="500,000 elements"):
            gp.read(tmp_path / name)


def test_a_case_file_with_too_many_numbers_is_refused(tmp_path):
    (tmp_path / "a.json").write_text('{"fuel": [' + "1," * limits.VALUES + "1]}")
    with pytest.raises(gp.InputError, match="5,000,000 numbers"):
        gp.read(tmp_path / "a.json")
