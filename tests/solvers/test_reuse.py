"""A solve after a change of demand takes the last solve's model, and no answer shows it."""

import io
from concurrent.futures import ThreadPoolExecutor

import pytest

import gaspyomo as gp
from gaspyomo.model import build_scaled
from gaspyomo.nlp import cache
from gaspyomo.solvers import reuse
from tests.cases import ROOT, SAVED, SHARED, needs_shared


def printed(model):
    text = io.StringIO()
    model.pprint(ostream=text)
    return text.getvalue()


def test_a_sweep_builds_and_compiles_once_and_gives_the_answers_of_new_models(monkeypatch):
    cases = [gp.example("C").with_demand(share) for share in (1, 0.99, 0.98)]
    fresh = [gp.solve(gp.build_model(case)).to_data() | {"seconds": 0} for case in cases]
    gp.solve(gp.example("A"))
    made = []
    compile_model = cache.compile_model
    monkeypatch.setattr(reuse, "build_scaled", lambda *given: made.append("built") or build_scaled(*given))
    monkeypatch.setattr(cache, "compile_model", lambda *given: made.append("compiled") or compile_model(*given))
    results = [gp.solve(case) for case in cases]
    assert made == ["built", "compiled"] and [result.network for result in results] == cases
    assert [result.to_data() | {"seconds": 0} for result in results] == fresh


FILES = [
    ROOT / "docs/valley.xlsx",
    ROOT / "models/modes.json",
    *sorted(SAVED.glob("case-1*.json")),
    SAVED / "yard.json",
]
FILES += [pytest.param(SHARED / name, marks=needs_shared) for name in ("gaslib/GasLib-24.zip", "gaslib/GasLib-40.zip")]


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_a_lent_model_is_a_new_one_after_any_change_of_the_nodes(path):
    case = gp.read(path)
    source = next(node for node in case.nodes if node.supply_range[1] > 0)
    sink = next(node for node in case.nodes if node.supply_range[0] < 0)
    variants = [
        case.with_demand(0.99),
        case.with_changes({sink.id: {"p_min": sink.p_min + 0.5, "p_max": sink.p_max - 0.5}}, table="nodes"),
        case.with_changes({source.id: {"supply_min": 0.0, "supply_max": source.supply_range[1] + 1}}, table="nodes"),
        case.with_changes(name="another"),
        case.with_changes(objective="curtailment"),
    ]
    for variant in variants:
        gp.solve(case, diagnose=False, time_limit=0.3)
        with reuse.model_for(variant) as lent:
            assert printed(lent) == printed(gp.build_model(variant)) and lent.name == variant.name


def test_threads_do_not_share_a_model():
    cases = [gp.example("A").with_demand(1 - step / 200) for step in range(8)]
    in_turn = [gp.solve(case).objective for case in cases]
    with ThreadPoolExecutor(4) as pool:
        assert [result.objective for result in pool.map(gp.solve, cases)] == in_turn
