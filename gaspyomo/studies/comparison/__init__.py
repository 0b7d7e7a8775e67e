"""`gaspyomo.compare`: solvers on a family of networks, with seeds, all judged by the same check."""

import numbers
import os
import pickle
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from dataclasses import replace
from functools import partial
from itertools import groupby, product
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd
import pyomo.environ as pyo

from gaspyomo._version import __version__
from gaspyomo.core import progress
from gaspyomo.core.display import printable
from gaspyomo.core.errors import InputError, brief, suggestion, within
from gaspyomo.core.files import PathLike
from gaspyomo.core.processes import timeout_for
from gaspyomo.core.progress import logger
from gaspyomo.io.formats import read
from gaspyomo.io.results.result import Result
from gaspyomo.io.scenarios.recipes import fingerprint
from gaspyomo.network.network import Network
from gaspyomo.nlp.program import only_objective
from gaspyomo.solvers.adapter.columns import is_model, required_gas_blocks
from gaspyomo.solvers.answer import SolveOptions, refusing, wanted_gap
from gaspyomo.solvers.reuse import model_for
from gaspyomo.solvers.run import SOLVERS
from gaspyomo.solvers.warm_start import Start, read_start, start_values
from gaspyomo.studies.batch.edited import model_fingerprint, pickled
from gaspyomo.studies.batch.executors import Failure, Job, dispatch, pool_of
from gaspyomo.studies.comparison.folder import RunFolder, RunKey, table_of
from gaspyomo.studies.comparison.run import Row, Run, run_packed, user_class
from gaspyomo.studies.comparison.scores import TARGET, require_terms, score

Source: TypeAlias = Network | pyo.Block


def compare(
    model: Source | PathLike | Mapping[str, Source | PathLike] | Iterable[Source | PathLike],
    solvers: Iterable[str] | Mapping[str, str | tuple[str, Mapping[str, Any]]] | None = None,
    *,
    time_limit: float | None = 10.0,
    seed: int = 0,
    seeds: Iterable[int] | None = None,
    start: Start | None = None,
    warmstart: bool = False,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    target: float = TARGET,
    best: Mapping[str, float] | None = None,
    output: PathLike | None = None,
    workers: int | None = None,
    executor: Any = None,
) -> pd.DataFrame:
    """Run each solver on each network with each seed. A run has its own copy of the model, and one core.

    Args:
        model: A network, its file, or a model from `build_model` with any changes. Or a family of those: a list, or a
            dict by name such as `gaspyomo.scenarios` returns. Models are left as they are.
        solvers: Any of "nbh", "nbh-paper", "ipopt", "bonmin" and "scip", by default all, or names that Pyomo's
            SolverFactory knows. Or a dict from a label to a name, or to a name and its options:
            `{"ten starts": ("ipopt", {"starts": 10})}`. Those may include its own "time_limit", "bound" and "gap".
        time_limit: In seconds, for each run. One that goes 25 % and 3 s over it is ended.
        seed: For the solvers that take one.
        seeds: Several, in its place.
        start: One for all solvers, as for `solve`.
        warmstart: Start all from the point that the model holds or, if it holds none, from that of `nbh`.
            By default they start as on a new model.
        options: More options, by a solver's label.
        target: As for `score`, like `best`.
        output: A folder for `summary.csv` and a file for each run. A later comparison there runs only what is missing
            or has changed, and the solvers that hold code of your own, since that may have changed too.
        workers: How many runs at once. By default one, since runs side by side slow each other.
        executor: A `concurrent.futures.Executor`, a Dask `Client`, or a Dask scheduler's address.

    Returns:
        A row for each `network`, `solver` and `seed`, which are its index. For one network without `seeds`, the index
        is the `solver` alone. `status` is that of a `Result`, or "unavailable", "crashed", "overran" or "interrupted".
        `objective` is given only for a verified point. Then come the point's largest scaled `violation`, any proven
        `bound`, the solver's own count of `iterations`, a `note`, and the columns that `score` adds. `seconds` include
        building and verifying, as for `solve`. `trace` lists the seconds and the objective of each better point.

    Raises:
        InputError: A network or an argument cannot be used.
    """
    is_family = not _is_one(model)
    sources = _sources(model)
    entries = _entries(solvers, options or {}, SolveOptions(0.0, time_limit, seed))
    require_terms(target, best, None)
    comparison = _Comparison(sources, entries, _seeds(seed, seeds), start, warmstart)
    with pool_of(executor, 1 if workers is None and executor is None else workers) as pool:
        if output is not None:
            comparison.resume(Path(output))
        resumed = len(comparison.rows)
        try:
            with progress.watching("compare"):
                dispatch(pool, comparison.jobs(), comparison.keep, comparison.save_summary)
        except BrokenExecutor as error:
            logger.warning("the executor has stopped (%s); returning the rows so far", error)
        except KeyboardInterrupt:
            if not comparison.rows:
                raise
            logger.warning("interrupted; returning the rows so far")
        finally:
            table = score(comparison.table(), target=target, best=best, horizon=time_limit)
            comparison.save_summary(table)
    table.attrs["resumed"] = resumed
    return table if is_family or seeds is not None else table.droplevel(["network", "seed"])


class _Entry(NamedTuple):
    """A solver under one label."""

    name: str
    settings: SolveOptions


def _is_one(given: object) -> bool:
    return isinstance(given, Network | str | os.PathLike) or is_model(given)


def _sources(given: Any) -> dict[str, Source]:
    """Return the networks and models by name. In a list, a name that is used again gets its position."""
    if isinstance(given, Mapping):
        sources = {str(name): _source(given[name], str(name)) for name in given}
    elif _is_one(given) or isinstance(given, Iterable):
        listed = [given] if _is_one(given) else list(given)
        members = [_source(member, f"network {number}") for number, member in enumerate(listed, start=1)]
        names = [member.name for member in members]
        counts = Counter(names)
        names = [name if counts[name] == 1 else f"{name} ({number})" for number, name in enumerate(names, start=1)]
        sources = dict(zip(names, members, strict=True))
    else:
        raise InputError(f"expected a network, a model, or a list or a dict of them, found {type(given).__name__}")
    if not sources:
        raise InputError("there is no network to compare the solvers on")
    return sources


def _source(given: Any, place: str) -> Source:
    if isinstance(given, str | os.PathLike):
        return read(given)
    if not isinstance(given, Network):
        with within(place), refusing():
            if not is_model(given):
                raise InputError(f"expected a network, its file or a model, found {type(given).__name__}")
            required_gas_blocks(given)
            only_objective(given)
    return given


def _entries(solvers: Any, options: Mapping[str, Any], usual: SolveOptions) -> dict[str, _Entry]:
    """Return each solver's name and settings by its label."""
    given = list(SOLVERS) if solvers is None else solvers
    if isinstance(given, str):
        given = given.split(",")
    if not isinstance(given, Mapping):
        names = list(given) if isinstance(given, Iterable) else []
        given = {name.strip(): name for name in names} if all(map(_is_name, names)) else {}
    if not given:
        raise InputError(f"the solvers should be a list of names, or a dict by label (found {brief(solvers)})")
    for label in options:
        if label not in given:
            raise InputError(f"the options are given by solver, and {label!r} is none; {suggestion(str(label), given)}")
    entries = {}
    for label, solver in given.items():
        with within(f"solver {label!r}"):
            entries[str(label)] = _entry(solver, options.get(label, {}), usual)
    return entries


def _is_name(name: object) -> bool:
    return isinstance(name, str) and bool(name.strip())


def _entry(solver: Any, more_options: Any, usual: SolveOptions) -> _Entry:
    name, own = solver if isinstance(solver, tuple | list) and len(solver) == 2 else (solver, {})
    if not (_is_name(name) and isinstance(own, Mapping) and isinstance(more_options, Mapping)):
        raise InputError(f"expected a name, or a name and a dict of options (found {brief(solver)})")
    options = {**own, **more_options}
    time_limit = options.pop("time_limit", usual.time_limit)
    is_ours = name.strip() in SOLVERS
    gap = wanted_gap(options.pop("bound", False), options.pop("gap", None)) if is_ours else None
    return _Entry(name.strip(), replace(usual, time_limit=time_limit, gap=gap, options=options))


def _seeds(seed: int, seeds: Any) -> list[int]:
    if seeds is None:
        return [int(seed)]
    listed = list(seeds) if isinstance(seeds, Iterable) and not isinstance(seeds, str) else []
    if not listed:
        raise InputError(f"the seeds should be a list, such as [0, 1] or range(5) (found {brief(seeds)})")
    return list(dict.fromkeys(int(SolveOptions(0.0, seed=each).seed) for each in listed))


class _Comparison:
    """A comparison in progress: the rows that it has, and the jobs for the rest."""

    def __init__(
        self, sources: Mapping[str, Source], entries: Mapping[str, _Entry], seeds: list[int], start: Any, is_warm: bool
    ) -> None:
        self._sources = sources
        self._entries = entries
        self._start = None if start is None else read_start(start)
        self._is_warm = is_warm
        self._keys = [RunKey(*key) for key in product(sources, entries, seeds)]
        self._folder: RunFolder | None = None
        self._fingerprints: dict[RunKey, str | None] = {}
        self.rows: dict[RunKey, Row] = {}
        if self._start is not None:
            for name, source in sources.items():
                with within(name), model_for(source) as model, refusing():
                    start_values(model, self._start)

    def resume(self, path: Path) -> None:
        """Keep the runs in this folder, and take over those that it has as they would be now."""
        self._folder = RunFolder(path, self._keys)
        prints = {
            name: fingerprint(source) if isinstance(source, Network) else model_fingerprint(source)
            for name, source in self._sources.items()
        }
        start = self._start.to_data() if isinstance(self._start, Result) else self._start
        for key in self._keys:
            name, settings = self._entries[key.solver]
            is_data = _is_plain_data(settings.options) and user_class(name) is None
            terms = name, float(settings.time_limit or 0), settings.gap, settings.options, start, self._is_warm
            self._fingerprints[key] = (
                fingerprint(__version__, prints[key.network], key.seed, *terms) if is_data else None
            )
            if row := self._folder.finished(key, self._fingerprints[key]):
                self.rows[key] = row

    def jobs(self) -> Iterator[Job[RunKey]]:
        """Yield the job of each run that has no row."""
        missing = [key for key in self._keys if key not in self.rows]
        for network, keys in groupby(missing, lambda key: key.network):
            with within(network):
                source = pickled(self._sources[network])
            for key in keys:
                yield self._job(key, source)

    def _job(self, key: RunKey, source: bytes) -> Job[RunKey]:
        name, settings = self._entries[key.solver]
        settings = replace(settings, seed=key.seed, start=self._start)
        with within(f"solver {key.solver!r}"):
            run = pickled(Run(source, name, user_class(name), settings, self._is_warm))
        timeout = timeout_for(settings.time_limit) * (2 if self._is_warm else 1)  # `nbh` may have to go first
        return Job(key, pickle.dumps(partial(run_packed, __version__, run)), timeout)

    def keep(self, key: RunKey, outcome: Row | Failure) -> None:
        """Take a run's row."""
        row = Row(status=outcome.status, note=outcome.cause) if isinstance(outcome, Failure) else outcome
        if row["status"] == "crashed" and all(other.get("note") != row["note"] for other in self.rows.values()):
            logger.warning("%s", printable(f"{key.solver} failed on {key.network}: {row['note']}"))
        self.rows[key] = row
        if self._folder:
            self._folder.save(key, self._fingerprints[key], row)
        logger.info("%s: %s", key.name, row["status"])
        progress.count(len(self.rows), len(self._keys))
        progress.say(key.name)

    def table(self) -> pd.DataFrame:
        """Return the rows so far, without their scores."""
        return table_of({key: self.rows.get(key, {"status": "interrupted"}) for key in self._keys})

    def save_summary(self, table: pd.DataFrame | None = None) -> None:
        """Write the table to the folder, if there is one. By default that is the rows so far."""
        if self._folder:
            self._folder.save_summary(self.table() if table is None else table)


def _is_plain_data(value: object) -> bool:
    if isinstance(value, Mapping):
        return all(map(_is_plain_data, value.values()))
    if isinstance(value, list | tuple):
        return all(map(_is_plain_data, value))
    return value is None or isinstance(value, str | numbers.Number | os.PathLike)
