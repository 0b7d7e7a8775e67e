"""A study's first scenarios lend their modes to the rest."""

import json

import pandas as pd
import pytest

import gaspyomo as gp
from gaspyomo.nbh.milp import proposals
from gaspyomo.solvers.answer import SolveOptions
from gaspyomo.solvers.run import solve_with_history
from gaspyomo.studies.batch.study import Pilots
from tests.cases import network
from tests.yards import ladder


def text(mode):
    return lambda: json.dumps(
        {"objective": mode and 1.0, "stations": {"cs": {"mode": mode, "flow": 1}}, "regulators": {}, "valves": {}}
    )


def test_a_scenario_waits_for_its_pilots_and_gets_the_usual_modes_first():
    pilots = Pilots(names := [f"day {n}" for n in range(20)], ladder())
    assert [pilots.hints(name) for name in names[:3]] == [[], [], None]
    for name, mode in zip(names, ["bypass", None, *["active"] * 14], strict=False):
        assert pilots.hints("day 19") is None
        pilots.note(name, text(mode))
    modes = {name: [hint["stations"]["cs"][0] for hint in pilots.hints(name)] for name in ("day 15", "day 19")}
    assert modes == {"day 15": ["bypass"], "day 19": ["active", "bypass"]}
    assert Pilots(names, network()).hints("day 19") == []


@pytest.mark.slow
def test_a_hint_is_tried_before_any_other_routing(monkeypatch):
    earlier = gp.solve(ladder())
    hint = {
        t: {k: (row["mode"], row["flow"]) for k, row in getattr(earlier, t).iterrows()} for t in ("stations", "valves")
    }
    monkeypatch.setattr(proposals.Proposer, "_new_routing", lambda *_: None)
    result, _ = solve_with_history(ladder().with_demand(1.05), "nbh", SolveOptions(0.0, hints=[hint]))
    assert result.history.stage[0] == "MILP"


@pytest.mark.slow
def test_results_depend_neither_on_the_workers_nor_on_resuming(tmp_path):
    def study(workers, folder):
        table = gp.solve_many(ladder(4), demand=[2, 2.1, 2.2, 1.9, 1.8], workers=workers, output=tmp_path / folder)
        assert set(table.status) == {"feasible"}
        return table.drop(columns="seconds")

    pd.testing.assert_frame_equal(first := study(1, "one"), study(2, "two"), check_exact=True)
    (tmp_path / "two" / first.file.iloc[3]).unlink()
    pd.testing.assert_frame_equal(first, study(2, "two"), check_exact=True)
