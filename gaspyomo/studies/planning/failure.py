"""With no plan: when and where a limit cannot be kept, and what would help."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from gaspyomo.core.errors import abridged
from gaspyomo.io.results.plan import Failure
from gaspyomo.kernels.arrays import Array
from gaspyomo.model.components import DOCS
from gaspyomo.model.plan import PLAN_DOCS
from gaspyomo.nbh.arrays.points import OutOfTime
from gaspyomo.network.data import HOUR
from gaspyomo.network.horizon import REFILLING_ENDS
from gaspyomo.network.profile import spells
from gaspyomo.solvers.answer import trying
from gaspyomo.solvers.limits import binding_limits
from gaspyomo.solvers.result import station_row
from gaspyomo.studies.planning.nlp import HorizonNlp, PlanPoint

MAX_NAMED = 3
BUILT = DOCS.keys() | PLAN_DOCS.keys()
SLIGHT = 0.02  # of the largest multiplier or amount: what is less is not named


def endure(nlp: HorizonNlp, trial: PlanPoint) -> tuple[int, PlanPoint]:
    """Return for how many of its times the network was found to keep all limits, whatever follows, and that point."""
    columns, rows = nlp.times
    count = len(nlp.hours)
    ends = [row.parent_component().local_name.startswith("end_") for row in nlp.solver.program.constraints]
    is_end = np.append(ends, np.zeros(len(rows) - len(ends), dtype=bool))
    kept = int(trial.slack.any(axis=1).argmax())
    lost = count + 1
    stride = 1
    with suppress(OutOfTime):
        while lost - kept > 1:
            tried = min(kept + stride, (kept + lost) // 2 if lost <= count else count)
            x = trial.x.copy()
            x[nlp.slack[:, tried:]] = 0.0
            lower, upper = (np.where(columns < tried, side, x) for side in nlp.bounds(x))
            only = (rows < tried) & ~is_end
            candidate = nlp.firmed(nlp.solve(x, (lower, upper), only=only), (lower, upper), only)
            if candidate.is_plan:
                kept = tried
                trial = candidate
                stride = 2 * stride
            else:
                lost = tried
    return kept, trial


def explain(nlp: HorizonNlp, trial: PlanPoint, lasts: int | None) -> Failure:
    """Say what the point that lacks the least gas shows. `lasts` is from `endure`."""
    amounts = HOUR * nlp.spans @ np.abs(trial.slack)
    order = np.argsort(-amounts)[: np.count_nonzero(amounts > SLIGHT * amounts.max())].tolist()
    short = np.abs(trial.slack).sum(axis=1) > SLIGHT * np.abs(trial.slack).sum(axis=1).max()
    if lasts == len(nlp.hours) and nlp.horizon.end in REFILLING_ENDS:
        cause = (
            "the demand can be met, but no way was found to leave the line pack and any storages as full as they began"
        )
        looser = "'total' or 'free'" if nlp.horizon.end == "full" else "'free'"
        return Failure(cause, None, (), (f"choose the end {looser}", *_remedies(nlp, trial, order)))
    index = int(short.argmax()) if lasts is None else min(lasts, len(short) - 1)
    limits = list(_limits(nlp, trial, index))
    where = tuple(dict.fromkeys([name for name, _ in limits] + [nlp.slack_nodes[node] for node in order]))
    causes = [text for _, text in limits] or [f"at {abridged([repr(name) for name in where], MAX_NAMED)}"]
    cause = f"the network falls short at {nlp.horizon.profile.when(nlp.hours[index])}: {'; '.join(causes)}"
    hints = []
    if index == 0 and nlp.horizon.start is None and nlp.horizon.end != "periodic":
        hints.append("give a start, or choose the end 'periodic': this one needs a steady state")
    return Failure(cause, float(nlp.hours[index]), where, (*_remedies(nlp, trial, order), *hints))


def _limits(nlp: HorizonNlp, trial: PlanPoint, index: int) -> Iterator[tuple[str, str]]:
    """Yield the bounds with the largest multipliers, and the limits that bind the stations at this time."""
    costs = trial.solution.multipliers.reduced_costs * nlp.solver.program.size
    if nlp.horizon.start is not None:
        costs[nlp.grid[0]] = 0.0
    network = nlp.horizon.network
    causes = []
    for node in network.nodes:
        for family, unit in ("pressure", "bar"), ("supply", "kg/s"), ("stock", ""):
            columns = nlp.column(family, node.id) if (family, node.id) in nlp.names else np.zeros(0, int)
            columns = columns[(nlp.lower < nlp.upper)[columns] | (family == "pressure")]
            if costs[columns].any():
                column = columns[np.abs(costs[columns]).argmax()]
                is_lower = costs[column] > 0
                side = f"its {'least' if is_lower else 'highest'} {family}, {trial.x[column]:z,.2f} {unit}"
                text = f"is at {side}" if unit else f"is {'empty' if is_lower else 'full'}"
                causes.append((np.abs(costs[columns]).sum(), node.id, f"node {node.id!r} {text}"))
    program = nlp.solver.program
    pulls = np.abs(trial.solution.multipliers.duals / program.row_scale[:-1])
    for row, pull in zip(program.constraints, pulls.tolist(), strict=False):
        if pull and row.parent_component().local_name not in BUILT:
            causes.append((pull, row.name, f"your row {row.name} binds"))
        elif pull and row.parent_block() is nlp.blocks[index] and row.parent_component().local_name == "source_limit":
            causes.append((pull, row.index(), f"node {row.index()!r} gives its whole nomination"))
    causes.sort(reverse=True)
    yield from ((name, text) for size, name, text in causes[:MAX_NAMED] if size > SLIGHT * causes[0][0])
    block = nlp.blocks[index]
    with trying(nlp.variables, trial.x[: len(nlp.variables)].tolist()):
        rows = {station.id: station_row(block, station) for station in block.network.stations}
        binding = binding_limits(block, rows, None)
    for name in [name for name, row in rows.items() if row["units"] and binding[name]][:MAX_NAMED]:
        if limits := [limit for limit in binding[name].split(", ") if not limit.startswith(("inlet", "outlet"))]:
            yield name, f"station {name!r} is at its {' and '.join(limits)}"


def _remedies(nlp: HorizonNlp, trial: PlanPoint, order: list[int]) -> Iterator[str]:
    """All of them together give a point that meets every row."""
    parts = []
    for node in order[:MAX_NAMED]:
        for sign, firm, words in zip((1, -1), nlp.firm[:, :, node], _WORDS, strict=True):
            flows = (sign * trial.slack[:, node]).clip(min=0)
            if flows.max() > SLIGHT * np.abs(trial.slack).max():
                verb = words[int((flows > firm + 1e-6).any())]
                amount = f"up to {flows.max():,.4g} kg/s {_spans(nlp, flows > SLIGHT * flows.max())}"
                parts.append(f"{verb} at node {nlp.slack_nodes[node]!r} by {amount}")
    unnamed = len(order) - MAX_NAMED
    until = f"to hold out until {nlp.horizon.profile.when(nlp.hours[-1])}, " if nlp.horizon.profile.trips else ""
    yield until + ", and ".join(parts) + (f", and less at {unnamed} more nodes" if unnamed > 0 else "")


_WORDS = ("cut the demand", "raise the supply"), ("cut the supply", "raise the offtake")


def _spans(nlp: HorizonNlp, mask: Array) -> str:
    texts = spells(nlp.hours.tolist(), mask, nlp.horizon.profile.when)
    return " and ".join(texts) if len(texts) <= 3 else f"in {len(texts)} spells, the first {texts[0]}"
