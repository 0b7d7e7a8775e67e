import math

import pytest

import gaspyomo as gp
from gaspyomo.network import checks
from gaspyomo.solvers.check import check
from tests.cases import SHARED, needs_shared, network

CUBIC = gp.example("A").compressor_types[0]


@pytest.mark.parametrize(
    ("case", "changes", "words"),
    [
        (
            network(),
            {name: {"p_min": 3e6, "p_max": 8e6} for name in ("s", "in", "out", "t")},
            "node 't': p_max is above",
        ),
        (network(), {"s": {"supply": 36e4}, "t": {"supply": -36e4}}, "node 's', node 't': the supply is beyond"),
        (network(), {"s-in": {"k": 9e8}}, "pipe 's-in': k lets next to no gas pass"),
        (network(), {"cs": {"p_in_min": 3e6}}, "station 'cs': p_in_min is above 350 bar"),
        (network(), {"plain": {"power_max": 2e7}}, "compressor type 'plain': power_max is above 2 GW"),
        (gp.example("A"), {CUBIC.id: {"efficiency": [100 * c for c in CUBIC.efficiency]}}, "is it in %?"),
        (gp.example("A"), {CUBIC.id: {"head": [1000 * c for c in CUBIC.head]}}, "is it in J/kg"),
    ],
    ids=range(7),
)
def test_a_value_in_the_wrong_unit_is_named_once_and_does_not_break_the_solve(case, changes, words, caplog):
    changed = case.with_changes(changes)
    changed.with_changes(changed.nodes[0].id, x=1)
    assert [words in message for message in caplog.messages].count(True) == 1
    result = gp.solve(changed, time_limit=2)
    assert result.diagnosis is not None or check(changed, result)[0] == []


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("plain", "efficiency", 80),
        ("s-in", "k", -1),
        ("t", "p_min", -5),
        ("t", "p_max", math.inf),
        ("s", "supply", math.nan),
    ],
)
def test_an_impossible_value_is_refused_by_name(name, key, value):
    with pytest.raises(gp.InputError, match=f"'{name}': '{key}' should be"):
        network().with_changes(name, **{key: value})


@needs_shared
def test_sound_networks_get_no_warning(caplog):
    for path in [
        *SHARED.glob("cases/[A-ETg]*.json"),
        *SHARED.glob("gaslib/GasLib-[24I]*.zip"),
        *SHARED.glob("matgas/g*.m"),
    ]:
        gp.read(path)
    assert [record.message for record in caplog.records if record.name == checks.__name__] == []
