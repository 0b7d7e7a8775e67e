"""Every format that is written reads back to the same network."""

import pytest

import gaspyomo as gp
from tests.cases import SHARED, needs_shared
from tests.io.samples import differences, random_network

NAMES = ["case.json", "case.m", "case.xlsx", "tables/"]


def again(network, folder, name):
    gp.write(network, f"{folder}/{name}")
    return gp.read(folder / name)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_random_networks_come_back(name, tmp_path):
    for seed in range(45):
        network = random_network(seed)
        assert differences(network, again(network, tmp_path, name)) == [], seed


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("example", ["gun-barrel", "modes"])
def test_examples_come_back(example, name, tmp_path):
    assert differences(gp.example(example), again(gp.example(example), tmp_path, name)) == []


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("name", NAMES)
def test_published_networks_come_back(name, tmp_path):
    paths = [SHARED / f"gaslib/GasLib-{size}.zip" for size in (11, 24, 40, "Integration")]
    for path in [*paths, *sorted(SHARED.glob("matgas/*.m"))]:
        network = gp.read(path)
        assert differences(network, again(network, tmp_path, name)) == [], path.name
