"""Study folders that earlier releases wrote."""

import json
import re
import shutil

import pytest

import gaspyomo as gp
from tests.cases import ROOT
from tests.released.old_studies import STUDIES
from tests.studies.days import write_days


def answer(path):
    """A result file without the fingerprint of its scenario, which the migration renews."""
    return re.sub(r'"fingerprint": "\w+"', "", json.dumps(json.loads(path.read_bytes())))


def rerun(name, folder, **changes):
    output = shutil.copytree(ROOT / "tests/released/studies" / name, folder / "output")
    before = {path.name: answer(path) for path in output.glob("*.json")}
    table = gp.solve_many(**STUDIES[name](folder) | changes, output=output, workers=1)
    return table, [file for file, content in before.items() if answer(output / file) != content]


@pytest.mark.parametrize("name", ["days", "given"])
def test_a_later_release_resumes_a_study_and_solves_nothing_again(name, tmp_path):
    table, changed = rerun(name, tmp_path)
    assert table.attrs["resumed"] == len(table) and changed == []


def test_an_outage_that_was_given_a_bypass_is_solved_again(tmp_path):
    table, changed = rerun("table", tmp_path)
    assert table.attrs["resumed"] == 1 and changed == ["low, demand 0.9, station cs out.json"]


def test_a_nomination_is_solved_again_under_other_laws(tmp_path):
    (tmp_path / "again").mkdir()
    days = {"network": write_days(tmp_path / "again", {"monday": 200}), "scenarios": tmp_path / "again/days"}
    table, changed = rerun("days", tmp_path, **days)
    assert table.status.tolist() == ["feasible"] and changed == ["monday.json"]
