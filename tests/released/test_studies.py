"""Study folders that earlier releases wrote."""

import shutil

import pytest

import gaspyomo as gp
from gaspyomo.studies.batch import study
from tests.released.old_studies import STUDIES
from tests.released.surface import HERE


@pytest.mark.parametrize("name", STUDIES)
def test_a_later_release_resumes_a_study_and_solves_nothing_again(name, tmp_path, monkeypatch):
    monkeypatch.setattr(study, "__version__", "99.0")
    folder = shutil.copytree(HERE / "studies" / name, tmp_path / "output")
    before = {path.name: path.read_bytes() for path in folder.glob("*.json")}
    table = gp.solve_many(**STUDIES[name](tmp_path), output=folder, workers=1)
    assert table.attrs["resumed"] == len(table) == len(before)
    assert {path.name: path.read_bytes() for path in folder.glob("*.json")} == before
