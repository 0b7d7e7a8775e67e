"""Decision groups in GasLib's .cdf files, in tables, and in every format that is written."""

import pytest

import gaspyomo as gp
from gaspyomo.cli import main
from gaspyomo.io.case import to_data
from tests.cases import arc
from tests.io.samples import NET, SCN
from tests.yards import WAYS, ruled, yard

WITH_VALVE = NET.replace("<compressorStation ", '<valve id="round" from="inlet" to="town"/><compressorStation ')
CDF = """<combinedDecisions xmlns="http://gaslib.zib.de/CombinedDecisions"><decisionGroup id="yard">
 <decision id="run"><compressorStation id="boost" value="1" flowDirection="0"/><valve id="round" value="0"/></decision>
 <decision id="idle"><compressorStation id="boost" value="0"/><valve id="round" value="1" flowDirection="1"/></decision>
</decisionGroup></combinedDecisions>"""


def instance(folder, **files):
    for name, text in ({"tiny.net": WITH_VALVE, "tiny.scn": SCN, "tiny.cdf": CDF} | files).items():
        if text is not None:
            (folder / name).write_text(text, encoding="utf-8")
    return folder


def decisions(network):
    return to_data(network)["decision_groups"][0]["decisions"]


def test_a_cdf_file_is_read_with_its_network_and_in_a_study(tmp_path):
    wanted = {
        "run": {"boost": "open forward", "round": "closed"},
        "idle": {"boost": "closed", "round": "open backward"},
    }
    assert decisions(gp.read(instance(tmp_path))) == decisions(gp.read(tmp_path / "tiny.net")) == wanted
    assert decisions(gp.scenarios(tmp_path)["tiny"]) == wanted


def test_it_can_be_left_out_with_a_note(tmp_path, capsys):
    assert main(["convert", str(instance(tmp_path)), str(tmp_path / "out.json"), "--set", "decisions=ignore"]) == 0
    assert "tiny.cdf" in capsys.readouterr().err and not gp.read(tmp_path / "out.json").decision_groups
    with pytest.raises(gp.InputError, match="'decisions' should be 'obey' or 'ignore'"):
        gp.read(tmp_path, conventions={"decisions": "no"})


@pytest.mark.slow
def test_a_study_is_solved_again_once_there_are_decisions(tmp_path):
    (folder := tmp_path / "in").mkdir()
    for text, resumed in (None, 0), (None, 1), (CDF, 0):
        table = gp.solve_many(instance(folder, **{"tiny.cdf": text}), output=tmp_path / "out", workers=1)
        assert table.attrs["resumed"] == resumed


def test_a_bypass_that_only_a_decision_allows_is_that_decisions_alone(tmp_path, caplog):
    cdf = CDF.replace('id="boost" value="0"', 'id="boost" value="1" mode="bypass"')
    network = gp.read(instance(tmp_path, **{"tiny.cdf": cdf}))
    assert "bypass" in network.stations[0].modes and "the decision wins (boost)" in caplog.text
    assert [each["boost"] for each in decisions(network).values()] == ["active forward", "bypass"]


def test_closing_what_is_not_there_gets_a_note(tmp_path, caplog):
    gp.read(instance(tmp_path, **{"tiny.cdf": CDF.replace("</decision>", '<valve id="gone" value="0"/></decision>')}))
    assert "the network does not have (gone)" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"round" value="1"', '"rund" value="1"', "decision 'idle': valve 'rund': the network has no such valve; did"),
        ('<valve id="round" value="0"', '<valve id="boost" value="0"', "valve 'boost': the network has no such valve"),
        ('value="0"/></decision>', 'value="2"/></decision>', "decision 'run': valve 'round': its value is '2'"),
        (' value="0"/></decision>', "/></decision>", "valve 'round': <valve> has no attribute 'value'"),
        ('flowDirection="0"', 'flowDirection="up"', "compressorStation 'boost': its flowDirection is 'up'"),
        ('flowDirection="0"', 'flowdirection="0"', "'boost': unknown attribute 'flowdirection'"),
        ('flowDirection="0"', 'mode="fast"', "'boost': it has the mode 'fast'"),
        ('<valve id="round" value="0"/>', '<pipe id="main" value="0"/>', "pipe 'main': a decision cannot set"),
        ('<valve id="round" value="0"/>', '<valve id="round" value="0"/><valve id="round" value="1"/>', "set twice"),
        ('id="idle"', 'id="run"', "decision 'run': duplicate id"),
        ("</decisionGroup>", '<valve id="round" value="0"/></decisionGroup>', "can hold only <decision>"),
    ],
)
def test_a_broken_file_is_refused_by_group_and_element(tmp_path, old, new, words):
    with pytest.raises(gp.InputError, match=f"tiny.cdf: decisionGroup 'yard': .*{words}"):
        gp.read(instance(tmp_path, **{"tiny.cdf": CDF.replace(old, new)}))


@pytest.mark.parametrize("name", ["tiny.cdf.txt", "rules.xml", "tiny.txt", "other.cdf"])
def test_a_file_that_could_matter_and_is_not_read_is_named(tmp_path, caplog, name):
    gp.read(instance(tmp_path, **{name: CDF, "tiny.svg": "<svg/>", "notes.txt": "words"}) / "tiny.net")
    assert f"to use it ({name})" in caplog.text


def test_a_flow_without_a_unit_is_in_thousands_of_cubic_metres_an_hour(tmp_path):
    network = gp.read(instance(tmp_path, **{"tiny.scn": SCN.replace('unit="1000m_cube_per_hour" ', "")}))
    assert network.nodes[0].supply == pytest.approx(500 * 0.72 / 3.6)


@pytest.mark.parametrize("name", ["case.json", "case.m", "case.xlsx", "tables/"])
def test_every_format_keeps_them(tmp_path, name):
    ways = {"free": {}, "=1": {"valve low": "backward", "station low": "active or closed"}}
    shared = yard(valves=[arc("in", "out", id="low")], decision_groups=[{"id": "7", "decisions": ways}])
    for network in (yard(), ruled(3), ruled(4), shared):
        gp.write(network, f"{tmp_path}/{name}")
        assert gp.read(tmp_path / name).decision_groups == network.decision_groups


def test_a_table_is_read_as_an_engineer_types_it(tmp_path):
    gp.write(yard(), tmp_path)
    (tmp_path / "decisions.csv").write_text(
        "Yard;Decision;Equipment;State;Flow direction\n"
        "yard;idle;low;Closed;\n;;high;shut;\n;;round;OPEN;forward\n"
        ";low;low;running;\n;;high;closed;\n;;round;closed;\n"
    )
    assert decisions(gp.read(tmp_path)) == {name: WAYS[name] for name in ("idle", "low")}


def test_a_second_spelling_does_not_split_a_rule_in_silence(tmp_path, caplog):
    gp.write(yard(), tmp_path)
    rows = "group,id,element,setting\nS\u00fcd,idle,low,closed\nSu\u0308d,idle,high,closed\nS\u00fcd,Idle,round,open\n"
    (tmp_path / "decisions.csv").write_text(rows, encoding="utf-8")
    assert decisions(gp.read(tmp_path)) == {"idle": {"low": "closed", "high": "closed"}, "Idle": {"round": "open"}}
    assert "differ only in capitals are kept apart (Idle)" in caplog.text
