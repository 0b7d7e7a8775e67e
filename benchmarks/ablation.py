"""What each step and setting of the search is worth: solve with it changed, beside the search as it is."""

import argparse
import logging
import os
import pkgutil
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import gaspyomo as gp
from benchmarks.cases import read_cases
from benchmarks.markdown import markdown
from gaspyomo.core import processes
from gaspyomo.nbh import Search

FAMILIES = (21, 3, False, 12), (17, 4, False, 12), (48, 10, False, 3), (10, 2, True, 12), (17, 4, True, 4)
FIRST_SEED = 7000
SAME = 1e-4  # relative
HEADINGS = "change", "networks", "costlier", "worst", "cheaper", "work"


class Change(NamedTuple):
    """A step that does nothing but return `value`, or a setting that has it. `target` is within `gaspyomo.nbh`."""

    target: str
    value: Any = None

    def patch(self, used: set["Change"] | None = None) -> AbstractContextManager[Any]:
        """Make the change or, given `used`, only note there that the search came to this place."""
        path, _, name = f"gaspyomo.nbh.{self.target}".rpartition(".")
        owner = pkgutil.resolve_name(path)
        if callable(step := getattr(owner, name)):

            def instead(*arguments: Any, **keywords: Any) -> Any:
                if used is None:
                    return self.value
                used.add(self)
                return step(*arguments, **keywords)

            return _replaced(owner, name, instead)

        def read(settings: object) -> Any:
            if used is None:
                return self.value
            used.add(self)
            return step

        return mock.patch.object(type(owner), name, property(read))


@contextmanager
def _replaced(owner: object, name: str, instead: object) -> Iterator[None]:
    """Replace a step where it is defined, and in each module of the search that has imported it."""
    pkgutil.resolve_name("gaspyomo.nbh.search")  # a module that loads later would keep the replacement
    step = getattr(owner, name)
    modules = [module for path, module in sys.modules.items() if path.startswith("gaspyomo.nbh")]
    with ExitStack() as stack:
        for holder in {owner, *modules}:
            if getattr(holder, name, None) is step:
                stack.enter_context(mock.patch.object(holder, name, instead))
        yield


class Without(NamedTuple):
    """One of the listed moves is left out."""

    move: str


def moves_for(change: Change | Without | None, used: set[Any]) -> list[gp.nbh.SimpleMove]:
    """Return the moves of a solve with this change. Each notes in `used` that it ran."""

    def run(move: gp.nbh.SimpleMove, search: Search) -> None:
        used.add(Without(move.name))
        move.run(search)

    return [move._replace(run=partial(run, move)) for move in gp.nbh.MOVES if change != Without(move.name)]


STEPS = {
    "No pushes round cycles": Change("descent.push_cycle"),
    "No flips": Change("descent.flip_region"),
    "No branch and bound on small networks": Change("settings.NLP_MOVES.one_tree", 0),
    "No kicks": Change("perturbation.excursion", 1),
    "No new modes judged with relaxed counts": Change("settings.PERTURBATION.judged", 0),
    "No fresh workers": Change("settings.POPULATION.fresh", 0),
    "No step that bypasses a cycle": Change("settings.REACH.idled", 0),
    "No switches on loops": Change("modes.switch_loops"),
    "No single switches on small networks": Change("nlp_moves.try_other_modes", False),
    "No annealing": Change("settings.CLOSING.promising", 0.0),
    "No other routings": Change("milp.proposals.Proposer.improve"),
    "No other modes of a routing": Change("milp.proposals.Proposer._patience", 0),
    "No trial of all modes on small networks": Change("nlp_moves.switch_all"),
    "1 polish for a move, not 3": Change("settings.DESCENT.polishes", 1),
    "No margin for a cycle": Change("settings.DESCENT.cycle_margin", 0.0),
    "No walk after a kick": Change("settings.PERTURBATION.walk", 0),
    "1 kick in a row, not 4": Change("settings.PERTURBATION.in_a_row", 1),
}
CHANGES: dict[str, Change | Without] = {f"No move {move.name!r}": Without(move.name) for move in gp.nbh.MOVES}
CHANGES |= STEPS


class Outcome(NamedTuple):
    cost: float | None
    work: float  # as the search counts it, which unlike a time is the same in every run
    used: set[Change | Without]


@cache
def _networks(paths: tuple[Path, ...]) -> dict[str, gp.Network]:
    return read_cases(list(paths))[0] if paths else {network.name: network for network in _generated()}


def _generated() -> Iterator[gp.Network]:
    for stations, cycles, modes, count in FAMILIES:
        for seed in range(FIRST_SEED, FIRST_SEED + count):
            network = gp.generate(stations, cycles, seed=seed, modes=modes, cost=("power", "ratio", "fuel")[seed % 3])
            yield network.with_changes(name=f"{stations}, {cycles}, {modes}, {seed}")


def _solve(paths: tuple[Path, ...], case: str, change: Change | Without | None) -> Outcome:
    logging.getLogger("gaspyomo").setLevel(logging.ERROR)
    network, used = _networks(paths)[case], set[Any]()
    with ExitStack() as stack:
        if change is None:
            for step in STEPS.values():
                stack.enter_context(step.patch(used))
        elif isinstance(change, Change):
            stack.enter_context(change.patch())
        made = stack.enter_context(mock.patch.object(Search, "__init__", autospec=True, side_effect=Search.__init__))
        cost = gp.solve(network, options={"moves": moves_for(change, used)}, diagnose=False).objective
    return Outcome(cost, sum(call.args[0].work for call in made.call_args_list), used)


def _row(name: str, pairs: list[tuple[Outcome, Outcome]]) -> list[object]:
    """A point that is lost counts as infinitely costly."""
    costs = [(usual.cost, changed.cost) for usual, changed in pairs if usual.cost is not None]
    rises = [float("inf") if new is None else (new - old) / max(old, 1.0) for old, new in costs]
    worst = max(rises, default=0.0)
    shown = "" if worst <= SAME else f"{100 * worst:.2f} %" if worst <= 1 else "over 100 %"
    share = sum(changed.work for _, changed in pairs) / sum(usual.work for usual, _ in pairs)
    return [
        name,
        len(pairs),
        sum(r > SAME for r in rises),
        shown,
        sum(r < -SAME for r in rises),
        f"{100 * share:.0f} %",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ablation", description=__doc__)
    parser.add_argument("cases", nargs="*", type=Path, help="case files, or folders of them; by default generated ones")
    paths, rows = tuple(parser.parse_args().cases), []
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", processes.CORES_VARIABLE: "1"}
    with ProcessPoolExecutor() as pool:
        usual = {case: pool.submit(_solve, paths, case, None) for case in _networks(paths)}
        for name, change in CHANGES.items():
            cases = [case for case, outcome in usual.items() if change in outcome.result().used]
            changed = {case: pool.submit(_solve, paths, case, change) for case in cases}
            rows += [_row(name, [(usual[case].result(), changed[case].result()) for case in cases])] if cases else []
    print(markdown(HEADINGS, rows, 1))


if __name__ == "__main__":
    main()
