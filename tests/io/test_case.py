import json
import logging

import pytest

import gaspyomo as gp
from gaspyomo.io.formats import example_paths
from tests.cases import GAS, arc, line, node, save


@pytest.mark.parametrize("name", example_paths())
def test_a_written_case_reads_back_equal(name, tmp_path):
    gp.write(gp.example(name), tmp_path / "copy.json")
    assert gp.read(tmp_path / "copy.json") == gp.example(name)


def edited(table, position, **changes):
    data = line()
    data[table][position] |= changes
    return data


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (edited("pipes", 1, to="nowhere"), ["pipe 'out-t'", "unknown node 'nowhere'"]),
        (edited("nodes", 2, id="in"), ["nodes", "duplicate id 'in'"]),
        (edited("nodes", 1, p_min=90), ["node 'in'", "p_min 90 is above p_max 80"]),
        (edited("nodes", 3, supply=-107), ["unbalanced", "by 7 kg/s"]),
        (edited("nodes", 1, pmax=3), ["node 'in'", "unknown key 'pmax'", "'p_max'"]),
        (edited("nodes", 1, p_max=float("nan")), ["node 'in'", "'p_max'", "finite"]),
        (edited("nodes", 1, p_max="80"), ["node 'in'", "'p_max'", "number"]),
        (edited("pipes", 0, k=-1), ["pipe 's-in'", "'k'"]),
        (edited("stations", 0, type="other"), ["station 'cs'", "unknown compressor type 'other'"]),
        (edited("stations", 0, units=1.5), ["station 'cs'", "'units'"]),
        (edited("stations", 0, modes=["open"]), ["station 'cs'", "'modes'"]),
        (edited("compressor_types", 0, efficiency=80), ["compressor type 'plain'", "'efficiency'"]),
        (edited("nodes", 1, p_max=1e300), ["node 'in'", "'p_max' is too large"]),
        (line(gas=GAS | {"temperature": 15}), ["gas", "15 K is too low"]),
        (line(gas=GAS | {"gas_constant": 8.314}), ["gas", "J/(kg K)"]),
        (line(cost="ratio"), ["station 'cs'", "'a' and 'alpha'"]),
        (line(cost="fuel"), ["station 'cs'", "'fuel'"]),
        (line(pipe=[]), ["unknown key 'pipe'", "'pipes'"]),
        (line(version=3), ["'version'"]),
        (line(valves=[arc("s", "s")]), ["valve 's-s'", "same node"]),
    ],
)
def test_bad_input_names_the_file_the_element_and_the_cause(data, words, tmp_path):
    with pytest.raises(gp.InputError) as error:
        gp.read(save(tmp_path / "bad.json", data))
    for word in ["bad.json", *words]:
        assert word in str(error.value)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b'{"a": ', "line 1"),
        (b"[]", "'format'"),
        (b'{"a": 1, "a": 2}', "twice"),
        (b'{"\x81": 1}', "UTF-8"),
    ],
)
def test_a_malformed_file_is_refused(content, cause, tmp_path):
    (tmp_path / "bad.json").write_bytes(content)
    with pytest.raises(gp.InputError, match=f"bad.json.*{cause}"):
        gp.read(tmp_path / "bad.json")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_accents_survive_the_usual_encodings(encoding, tmp_path):
    text = json.dumps({"format": "gaspyomo-case", "version": 1} | line(name="Zürich"), ensure_ascii=False)
    (tmp_path / "case.json").write_text(text, encoding=encoding)
    assert gp.read(tmp_path / "case.json").name == "Zürich"


def test_a_rounded_nomination_is_scaled_with_a_note(tmp_path, caplog):
    with caplog.at_level(logging.WARNING):
        network = gp.read(save(tmp_path / "case.json", edited("nodes", 3, supply=-100.05)))
    assert network.nodes[0].supply == pytest.approx(100.05)
    assert "scaled" in caplog.text


def test_each_island_must_balance_by_itself(tmp_path):
    data = line()
    data["nodes"] += [node("lonely", 5.0), node("needy", -5.0)]
    with pytest.raises(gp.InputError, match="'lonely'"):
        gp.read(save(tmp_path / "case.json", data))


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def full_disk(*arguments):
        raise OSError(28, "No space left on device")

    (tmp_path / "case.json").write_text("precious")
    monkeypatch.setattr("pathlib.Path.replace", full_disk)
    with pytest.raises(gp.InputError, match="No space"):
        gp.write(gp.example("A"), tmp_path / "case.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
