"""Starting points for a plan's NLP: from a steady point, or from a plan on other times and cells."""

import numpy as np

from gaspyomo.network.horizon import State
from gaspyomo.nlp.program import Array
from gaspyomo.studies.planning.whole import Name, Whole


def repeated(whole: Whole, values: Array) -> Array:
    """Return a point with these values, by name or by time and name. For NaN it has the model's own."""
    x = whole.start()
    x[whole.grid] = np.where(np.isnan(values), x[whole.grid], values)
    return x.clip(whole.lower, whole.upper)


def from_state(whole: Whole, state: State) -> Array:
    """Return a point that keeps a steady result's state throughout. A link that loses its mode is closed."""
    cells, found = whole.horizon.cells, dict[Name, float]()
    for name, row in state["nodes"].items():
        found |= {(key, name): row[key] for key in ("pressure", "supply")}
    for name, row in state["pipes"].items():
        found |= {("pipe_flow", part): row["flow"] for part in cells.parts.get(name, [name])}
    for points in cells.points.values():
        along = np.linspace(found["pressure", points[0]], found["pressure", points[-1]], len(points))
        found |= {("pressure", point): pressure for point, pressure in zip(points, along.tolist(), strict=True)}
    values = np.full(whole.grid.shape, np.nan)
    for link in whole.blocks[0].network.links:
        row = state[f"{link.noun}s"][link.id]
        found[f"{link.noun}_flow", link.id] = row["flow"]
        if link.noun == "station" and row["mode"] == "active":
            head = whole.horizon.network.gas.at(row["p_in"]).head(row["p_out"] / row["p_in"])
            found |= {("head", link.id): head, ("speed", link.id): row.get("speed") or np.nan}
    for key in found.keys() & whole.names.keys():
        values[:, whole.names[key]] = found[key]
    x = repeated(whole, values)
    if (whole.lower == whole.upper)[whole.grid[0]].all():  # it was solved by now
        x = repeated(whole, whole.lower[whole.grid[0]])
    x[whole.choices] = whole.lower[whole.choices[0]].clip(whole.lower[whole.choices], whole.upper[whole.choices])
    for link in whole.blocks[0].network.links:
        if (closed := (f"{link.noun}_mode", (link.id, "closed"))) in whole.names:
            is_lost = sum(x[whole.column(closed[0], (link.id, mode))] for mode in link.modes) == 0
            x[whole.column(*closed)[is_lost]] = 1
    return x


def carried_over(old: Whole, x: Array, new: Whole) -> Array:
    """Return a point on other times and cells: linear between two times, unless their choices differ."""
    known, hours = x[old.grid], old.horizon.hours
    known = np.vstack([known, known[:1]]) if old.horizon.is_ring else known
    later = np.searchsorted(hours, new.hours).clip(1, len(hours) - 1)
    share = ((new.hours - hours[later - 1]) / (hours[later] - hours[later - 1])).clip(max=1)
    is_choice = old.held[old.grid].any(axis=0)
    differ = (known[later][:, is_choice] != known[later - 1][:, is_choice]).any(axis=1)
    share = np.where(differ, share > 0.5 - 1e-9, share)[:, None]
    between = np.column_stack([known[later - 1] * (1 - share) + known[later] * share, np.full(len(share), np.nan)])
    same: dict[Name, Name] = {}
    before, after = old.horizon.cells, new.horizon.cells
    for pipe in (pipe for pipe in after.parts if len(after.parts[pipe]) != len(before.parts[pipe])):
        for family, was, now in (
            ("pipe_flow", before.parts[pipe], after.parts[pipe]),
            ("pressure", before.points[pipe], after.points[pipe]),
        ):
            nearest = np.rint(np.linspace(0, len(was) - 1, len(now))).astype(int).tolist()
            same |= {(family, name): (family, was[at]) for name, at in zip(now, nearest, strict=True)}
    return repeated(new, between[:, [old.names.get(same.get(name, name), -1) for name in new.names]])
