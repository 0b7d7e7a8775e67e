"""A plan in words, and the small tables that its summary, exports and report all show."""

import math
from datetime import datetime, timedelta

import numpy as np

from gaspyomo.base.display import UNITS, amount, counted, printable
from gaspyomo.base.errors import some
from gaspyomo.base.measures.shown import Measure, Units
from gaspyomo.network.data import origin_of
from gaspyomo.network.horizon.times import accumulated
from gaspyomo.results.plans.data import PlanData, series, total
from gaspyomo.results.tables import Row, Table

Facts = list[tuple[str, str]]
STATUSES = {
    "feasible": "feasible (verified on the model, and replayed on a finer grid)",
    "infeasible": "infeasible (proven to have no plan)",
    "unknown": "unknown (no plan was found, which is no proof that there is none)",
    "violated": "violated (not verified)",
}
ENDS = {
    "free": "with a free end",
    "total": "to end with the total line pack of its start or more",
    "full": "to end with the line pack of its start or more",
    "periodic": "periodic",
}
MOST_LINES = 26  # of a table in the summary


def energy_measure(plan: PlanData, units: Units) -> Measure:
    """Return the measure of the objective."""
    if plan.unit != "kWh":
        return Measure(plan.unit)
    power = units.of("cost", "kW")
    name = (
        power.name.removesuffix("/h") if power.name.endswith("/h") else f"{power.name}{'·' * ('W' not in power.name)}h"
    )
    return power._replace(name=name)


def timestamp(plan: PlanData, hour: float) -> datetime | None:
    """Return the time of day, where the profile had timestamps. It keeps the first row's offset from UTC."""
    return datetime.fromisoformat(plan._clock) + timedelta(seconds=round(3600 * hour)) if plan._clock else None


def notes(plan: PlanData) -> list[str]:
    return list(dict.fromkeys([*(origin_of(plan.network).notes if plan.network else ()), *plan._notes]))


def facts(plan: PlanData, units: Units) -> Facts:
    """Return what a reader should see first."""
    found = [("status", STATUSES[plan.status]), *_lasting(plan)]
    if plan.objective is not None:
        measure, hours, pack = energy_measure(plan, units), plan.times, total(plan, "pipes", "line_pack")
        starts = f", and {measure.text(plan.start_cost, 'z,.2f')} for the starts" * bool(plan.start_cost)
        began = f", from {when:%Y-%m-%d %H:%M}" if (when := timestamp(plan, hours[0])) else ""
        found += [({"kWh": "energy"}.get(plan.unit, "objective"), measure.text(plan.objective, "z,.2f") + starts)]
        found += [
            (
                "horizon",
                f"{hours[0]:g} to {round(hours[-1], 3):g} h{began}, {counted(len(hours), 'time')}, {ENDS[plan.end]}",
            )
        ]
        first, least, last = (units.text("line_pack", float(own)) for own in (pack[0], pack.min(), pack[-1]))
        packs = f"{first} at the start, {least} at its lowest ({hours[pack.argmin()]:.4g} h), {last} at the end"
        found += [("line pack", packs)] * bool(pack.any())
        for name, stock in series(plan, "nodes", "stock").items():
            first, last = (units.text("stock", own) for own in (stock[0], stock[-1]))
            found += [("stock", f"{name!r} holds {first} at the start, {last} at the end")]
        if plan.replay_miss is not None and pack.any():
            miss = units.of("dp_max")
            found += [("replay", f"outlet pressures are within {amount(f'{miss(plan.replay_miss):.2g}', miss.name)}")]
    if failure := plan.failure:
        found += [("then" if plan.lasts else "cause", units.reworded(failure.cause))]
        found += [("remedy", units.reworded(text)) for text in failure.remedies]
    return [*found, ("seconds", f"{plan.seconds:.2f}")]


def _lasting(plan: PlanData) -> Facts:
    if plan.lasts is None:
        return []
    span = f"{plan.lasts:.4g} h" if plan.lasts >= 1 else f"{60 * plan.lasts:.0f} min"
    span = f"all of the {plan.times[-1] - plan.times[0]:g} h" if math.isinf(plan.lasts) else f"at least {span}"
    return [("lasts", f"{span} without {some([repr(name) for _, name in plan._trips])}")]


def overview(plan: PlanData) -> Table:
    """Return the whole network's totals by time."""
    own = {"supply": total(plan, "nodes", "supply", low=0.0), "delivery": -total(plan, "nodes", "supply", high=0.0)}
    own |= {"line_pack": total(plan, "pipes", "line_pack"), "units": total(plan, "stations", "units").astype(int)}
    own |= {"cost": total(plan, "stations", "cost")}
    lists = {"time": list(plan.times)} | {key: (values + 0).tolist() for key, values in own.items()}
    return Table(tuple(lists), [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)])


def switches(plan: PlanData) -> Table:
    """Return each change of a mode, a count or a configuration, by the first time at which it holds."""
    rows = list[Row]()
    for table in ("stations", "regulators", "valves"):
        for name, row in plan._tables.get(table, {}).items():
            states = [_state({key: own[at] for key, own in row.items()}) for at in range(len(plan.times))]
            changes = (at for at in range(1, len(states)) if states[at] != states[at - 1])
            rows += [
                {"time": plan.times[at], "element": name, "from": states[at - 1], "to": states[at]} for at in changes
            ]
    return Table(("time", "element", "from", "to"), sorted(rows, key=lambda row: row["time"]))


def _state(row: Row) -> str:
    if not row.get("units"):
        return str(row["mode"])
    return counted(row["units"], "unit") + (f" ({row['configuration']})" if row.get("configuration") else "")


def duties(plan: PlanData, units: Units) -> Table:
    """Return what each station does over the horizon."""
    hours, rows, measure = np.array(plan.times), [], energy_measure(PlanData(status=plan.status), units)
    for name, counts in series(plan, "stations", "units").items():
        row, running = plan._tables["stations"][name], np.array(counts) > 0
        own: Row = {"station": name, "runs": float(accumulated(hours, 1.0 * running)[-1]), "units": max(counts)}
        own["starts"] = int(np.diff(counts).clip(min=0).sum())
        if "cost" in row:
            own["energy"] = measure(float(accumulated(hours, np.array(row["cost"], dtype=float))[-1]))
        for key in (key for key in ("p_out", "flow") if key in row and running.any()):
            values = units.of(key)(np.array(row[key], dtype=float)[running])
            own[key] = " to ".join(format(end, units.style(key)) for end in (values.min(), values.max()))
        rows.append(own)
    shown = {"runs": "h", "energy": measure.name} | {key: units.of(key).name for key in ("p_out", "flow")}
    styles = {"runs": ".2f", "energy": measure.style("z,.1f")}
    return Table(("station", "runs", "units", "starts", "p_out", "flow", "energy"), rows, UNITS | shown, styles)


def answer_tables(plan: PlanData, units: Units) -> dict[str, Table]:
    if not plan.times:
        return {}
    return {"overview": overview(plan).shown(units), "duties": duties(plan, units), "switches": switches(plan)}


def summary(plan: PlanData, units: Units) -> str:
    """Return the facts and the small tables. The overview is thinned out to even times."""
    lines = [printable(f"{name}: {text}") for name, text in facts(plan, units)]
    for name, table in answer_tables(plan, units).items():
        rows = list(table.rows)
        if name == "overview":
            span = plan.times[-1] - plan.times[0]
            every = next((own for own in (0.25, 0.5, 1, 2, 3, 6, 12) if span / own <= 14), 24 * math.ceil(span / 288))
            even = plan.times[0] + np.append(np.arange(0, span, every), span)
            rows = [rows[at] for at in np.unique(np.searchsorted(plan.times, even - 1e-6)).tolist()]
        lines += ["", *table._replace(rows=rows[:MOST_LINES]).text()] if rows else []
        lines += [f"and {len(rows) - MOST_LINES} more; the exports have them all"] * (len(rows) > MOST_LINES)
    return "\n".join(lines)
