"""Files that earlier releases saved."""

from pathlib import Path

import pytest

import gaspyomo as gp
from gaspyomo.io.saved import read_result
from gaspyomo.solvers.check import check

SAVED = Path(__file__).parent / "saved"


def test_version_1_files_open_whole_and_still_agree():
    network, result = gp.read(SAVED / "case-1.json"), read_result(SAVED / "result-1.json")
    assert {unit.kind for unit in network.compressor_types} == {"cubic", "biquadratic", "ratio"}
    assert (len(result.stations), len(result.valves), len(result.regulators)) == (3, 1, 1)
    assert check(network, result) == ([], pytest.approx(result.objective))
