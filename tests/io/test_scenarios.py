import datetime
import zipfile

import pandas as pd
import pytest
from openpyxl import Workbook

import gaspyomo as gp
from gaspyomo.io.scenarios.folder import file_names
from tests.cases import arc, line, network, node, save
from tests.studies.days import write_days


def supplies(each):
    return {n.id: n.supply for n in each.nodes if n.supply}


def table(tmp_path, text, base=None, **more):
    (tmp_path / "days.csv").write_text(text, encoding="utf-8")
    return gp.scenarios(base or network(), tmp_path / "days.csv", **more)


@pytest.mark.parametrize(
    "text",
    [
        "scenario,t demand [kg/s]\nmay,80.5\n",
        "Plan for 2026\n\nDate;T Demand (t/h)\nmay;289,8\nTotal;289,8\n",
        "name,t.supply [kg/s],s.supply [kg/s]\nmay,-80.5,80.5\n",
        "month\tdemand t\tremark\n\tkg/s\t\nmay\t80.5\tmild\n",
        "scenario,s,t\nmay,80.5,80.5\n",
        "scenario,s [kg/s],t [kg/s]\nmay,80.5,-80.5\n",
        "scenario,demand factor\n,-\nmay,0.805\n",
        "scenario,demand [%]\nmay,80.5\n",
        "scenario,demand\nmay,80.5 %\n",
    ],
)
def test_the_ways_to_write_one_nomination_agree(tmp_path, text):
    found = table(tmp_path, text)
    assert list(found) == ["may"] and supplies(found["may"]) == pytest.approx({"s": 80.5, "t": -80.5})


def test_a_row_sets_limits_units_and_outages_and_an_empty_cell_changes_nothing(tmp_path):
    found = table(
        tmp_path, "id,t p_min [barg],cs units,cs modes,outage\na,44,2,active or bypass,\nb,,,,cs; s-in\nc,,,,-\n"
    )
    a, b = found["a"], found["b"]
    assert (a.nodes[3].p_min, a.stations[0].units, a.stations[0].modes) == (45.01325, 2, ("active", "bypass"))
    assert [pipe.id for pipe in b.pipes] == ["out-t"] and b.stations[0].modes == ("closed",)
    assert found["c"] == network(name="c")


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("x,many,", "row 2, column 't demand \\[kg/s\\]': should be a number"),
        ("x,80,70", "unbalanced: supply falls short of demand by 10 kg/s"),
        ("x,80,80,5", "more cells than the header"),
    ],
)
def test_a_faulty_row_is_unreadable_by_itself(tmp_path, row, cause):
    found = table(tmp_path, f"scenario,t demand [kg/s],s supply [kg/s]\n{row}\ny,70,70\n")
    assert "x" in found and supplies(found["y"]) == {"s": 70, "t": -70}
    with pytest.raises(gp.InputError, match=f"scenario 'x'.*{cause}"):
        found["x"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("scenario,tt demand [kg/s]\na,80\n", "unknown column 'tt demand \\[kg/s\\]' \\(did you mean 't'"),
        ("scenario,demand,cs colour\na,1,red\n", "unknown column 'cs colour'"),
        ("scenario,t demand [bar]\na,80\n", "unknown unit 'bar'"),
        ("scenario,t demand [kg/s],demand t [kg/h]\na,80,80\n", "say the same"),
        ("scenario,demand\n", "no row under its header"),
        ("1,2\n3,4\n", "no header row found"),
    ],
)
def test_a_faulty_header_refuses_the_table(tmp_path, text, cause):
    with pytest.raises(gp.InputError, match=f"days.csv: .*{cause}"):
        table(tmp_path, text)


def test_an_id_that_two_tables_share_needs_its_kind(tmp_path):
    shared = network(pipes=[arc("s", "in", id="cs", k=0.09), arc("out", "t", k=0.11)])
    with pytest.raises(gp.InputError, match="could mean pipe 'cs' or station 'cs'"):
        table(tmp_path, "scenario,cs flow_max [kg/s]\na,5\n", shared)
    assert table(tmp_path, "scenario,pipe cs flow_max [kg/s]\na,5\n", shared)["a"].pipes[0].flow_max == 5


def test_fixed_sources_keep_their_shares_only_where_a_row_names_none(tmp_path):
    nodes = [node("s", 75.0), node("in", 25.0), node("out", -40.0), node("t", -60.0)]
    found = table(tmp_path, "scenario,t demand [kg/s],s supply [kg/s]\na,80,\nb,80,95\n", network(nodes=nodes))
    assert supplies(found["a"]) == pytest.approx({"s": 90, "in": 30, "out": -40, "t": -80})
    assert supplies(found["b"]) == {"s": 95, "in": 25, "out": -40, "t": -80}


def test_dates_name_the_rows_of_a_workbook_and_a_frame_and_repeats_are_numbered(tmp_path):
    rows = [[datetime.datetime(2026, 1, day), factor] for day, factor in ((1, 0.5), (2, 0.75), (2, 1))]
    book = Workbook()
    book.active.append(["only a note"])
    sheet = book.create_sheet("year")
    for row in (["Gas day", "demand factor"], *rows):
        sheet.append(row)
    book.save(tmp_path / "year.xlsx")
    frame = pd.DataFrame(rows, columns=["date", "demand"])
    for source in (tmp_path / "year.xlsx", frame, frame.set_index("date")):
        found = gp.scenarios(save(tmp_path / "case.json", line()), source)
        assert {name: supplies(each)["s"] for name, each in found.items()} == {
            "2026-01-01": 50,
            "2026-01-02": 75,
            "2026-01-02 (2)": 100,
        }


def test_a_sweep_and_outages_combine():
    found = gp.scenarios(network(), demand=[0.1 + 0.2, 1], outages=["stations", "out-t"])
    ends = "no outage", "station cs out", "pipe out-t out"
    assert list(found) == [f"demand {factor}, {end}" for end in ends for factor in (0.3, 1)]
    last = found["demand 0.3, pipe out-t out"]
    assert len(last.pipes) == 1 and supplies(last) == pytest.approx({"s": 30, "t": -30})


def test_every_way_to_name_gaslib_scenarios_gives_what_reading_them_singly_does(tmp_path):
    net = write_days(tmp_path, {"day10": 300, "day2": 250})
    with zipfile.ZipFile(archive := tmp_path / "all.zip", "w") as packed:
        for path in (net, *(tmp_path / "days").iterdir()):
            packed.write(path, path.relative_to(tmp_path))
    expected = [gp.read(net, scenario=tmp_path / "days" / f"{n}.scn").with_changes(name=n) for n in ("day2", "day10")]
    for case, source in (net, tmp_path / "days"), (archive, None), (archive, "days"), (net, archive / "days"):
        assert list(gp.scenarios(case, source).values()) == expected


def test_a_file_with_several_scenarios_gives_one_for_each(tmp_path):
    net = write_days(tmp_path, {"a": 300, "b": 250})
    first, second = ((tmp_path / "days" / f"{name}.scn").read_text() for name in "ab")
    both = first.replace("</boundaryValue>", second[second.index("<scenario") :])
    (tmp_path / "both.scn").write_text(both, encoding="utf-16")
    assert dict(gp.scenarios(net, tmp_path / "both.scn")) == dict(gp.scenarios(net, tmp_path / "days"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "no scenarios are given"),
        ({"source": "absent.csv"}, "absent.csv: cannot be read"),
        ({"source": "."}, "need the path of GasLib's"),
        ({"source": [1.1]}, "a path or a DataFrame"),
        ({"demand": [-1]}, "demand: the factor should be a number"),
        ({"demand": []}, "found 0"),
        ({"outages": "statoins"}, "did you mean 'stations'"),
    ],
)
def test_unusable_arguments_are_refused(arguments, cause):
    with pytest.raises(gp.InputError, match=cause):
        gp.scenarios(network(), **arguments)


def test_file_names_are_plain_where_they_can_be_and_never_collide_or_leave_the_folder():
    plain = ["2012-12-06", "demand 1.1, station cs1 out", "Köln"]
    odd = [
        "../up",
        "/abs",
        "..",
        "",
        "a\\b",
        "C:x",
        "NUL",
        "con.txt",
        "A",
        "a",
        "x" * 300,
        "x" * 301,
        "a/b",
        "\udcff\n",
    ]
    files = file_names([*plain, *odd, "a_b"])
    assert [files[name] for name in plain] == [f"{name}.json" for name in plain]
    assert len({name.casefold() for name in files.values()}) == len(files)
    for name in (files[name] for name in odd):
        assert "~" in name and name.count(".") == 1 and not set(name) & set("/\\:\n") and len(name.encode()) < 200
