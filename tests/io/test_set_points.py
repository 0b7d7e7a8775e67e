import openpyxl
import pandas as pd
import pytest

import gaspyomo as gp
from gaspyomo.core.units import PSI
from tests.cases import LINE_COST, arc, network, node


def simulated(tmp_path, text, case=None):
    (tmp_path / "today.csv").write_text(text, encoding="utf-8")
    return gp.simulate(case or network(), tmp_path / "today.csv")


@pytest.mark.parametrize(
    "text",
    [
        "id,p_out [bar],pressure [bar]\ncs,60,\ns,,50\n",
        "Today at six\n\nStation;Mode;Discharge pressure;Pressure;Remark\n"
        ";;barg;MPa;\ncs;Running;58,98675;;new seal\ns;;;5,0;\n",
        f"Name,Units running,Outlet pressure (psia),Pressure (kPa)\ncs,1,{60 / PSI},-\ns,-,-,5000\n",
        "id,mode,ratio,pressure [bar],demand [t/h]\ncs,active,1.5,,\ns,,,50,\nt,,,,360\nTotal,,,,360\n",
    ],
)
def test_a_table_is_read_as_it_is_typed(text, tmp_path):
    assert simulated(tmp_path, text).objective == pytest.approx(LINE_COST)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id,p_out,pressure [bar]\ncs,60,\ns,,50\n", "today.csv: column 'p_out': it names no unit"),
        ("id,p_ot [bar],pressure [bar]\ncs,60,\ns,,50\n", "unknown column 'p_ot .bar.'.*did you mean 'p_out'"),
        ("id,p_out [bar]\ncz,60\n", "row 2: there is no node, station, regulator or valve 'cz'"),
        ("id,p_out [bar]\ncs,60\ncs,61\n", "row 3: station 'cs' has two rows"),
        ("id,p_out [bar]\ncs,high\n", "row 2, column 'p_out .bar.': should be a number"),
        ("id,p_out [bar]\ncs,-60\n", "station 'cs': 'set_p_out' should be greater than 0"),
        ("id,pressure [bar]\ncs,60\n", "station 'cs' has no pressure to set"),
        ("id,mode\ncs,activ\n", "did you mean 'active'"),
        ("id,p_out [bar],Discharge [barg]\ncs,60,59\n", "say the same"),
        ("what,when\ncs,now\n", "no header row found"),
    ],
)
def test_a_fault_names_the_file_the_place_and_the_cause(text, words, tmp_path):
    with pytest.raises(gp.InputError, match=words):
        simulated(tmp_path, text)


def test_a_node_and_a_station_may_share_an_id(tmp_path):
    case = network(
        nodes=[node("1", 100.0), node("2", -100.0)], pipes=[], stations=[arc("1", "2", id="1", type="plain")]
    )
    for rows in ("1,60,40\n", "1.0,60,\n1,,40\n", "station 1,60,\nnode 1,,40\n"):
        assert simulated(tmp_path, f"id,p_out [bar],pressure [bar]\n{rows}", case).objective == pytest.approx(LINE_COST)


def test_a_dataframe_has_its_ids_in_the_index_or_in_a_column():
    frame = pd.DataFrame({"id": ["cs", "s"], "p_out": [60, None], "pressure [barg]": [None, 48.98675]})
    for given in (frame, frame.set_index("id"), frame.set_index("id").rename_axis(None)):
        assert gp.simulate(network(), given).objective == pytest.approx(LINE_COST)


def test_set_points_may_be_columns_of_a_workbook_and_others_take_their_place(tmp_path):
    gp.write(network(), path := tmp_path / "case.xlsx")
    book = openpyxl.load_workbook(path)
    for name, heading, value in (
        ("stations", "Current discharge (barg)", 68.98675),
        ("nodes", "Pressure today [bar]", 50),
    ):
        sheet = book[name]
        column = next(cell.column for cell in sheet[1] if cell.value.startswith(("set_p_out", "set_pressure")))
        sheet.cell(1, column, heading), sheet.cell(2, column, value)
    sheet = book.create_sheet("Set points")
    sheet.append(["id", "ratio"]), sheet.append(["cs", 1.5])
    book.save(path)
    assert gp.simulate(case := gp.read(path)).stations.p_out["cs"] == pytest.approx(70)
    assert gp.simulate(case, path).stations.p_out["cs"] == pytest.approx(60)
    assert gp.solve(case).objective == pytest.approx(LINE_COST)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"cs": 60}, "expected keys for 'cs'"),
        ({"cs": {"pout": 60}}, "did you mean 'p_out'"),
        ([60], "a dict, a table, a result or a file"),
        (gp.Result(status="unknown"), "holds no point"),
    ],
)
def test_what_is_no_set_points_is_refused(given, words):
    with pytest.raises(gp.InputError, match=words):
        gp.simulate(network(), given)


def test_another_networks_result_is_refused():
    with pytest.raises(gp.InputError, match="another network's result"):
        gp.simulate(gp.example("A"), gp.solve(network()))
