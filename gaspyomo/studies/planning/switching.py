"""The DP over time: which of some states to be in at each time, where a change costs something and has to last."""

import numpy as np

from gaspyomo.network.horizon.profile import SAME_TIME
from gaspyomo.nlp.program import Array


def cheapest_path(hours: Array, costs: Array, changes: Array, dwell: Array, lap: float | None = None) -> Array:
    """Return the state at each time.

    Args:
        hours: The times.
        costs: Of each state, by time and state. All are finite.
        changes: Of a change that is made at a time, by time, old state and new state.
        dwell: The hours for which a new state must then be kept, by old state and new.
        lap: The hours after which the times repeat, if they do. The path is then the middle one of three laps.
    """
    if lap is not None:
        laps = np.concatenate([hours, hours + lap, hours + 2 * lap])
        path = cheapest_path(laps, np.tile(costs, (3, 1)), np.tile(changes, (3, 1, 1)), dwell)
        return path[len(hours) : 2 * len(hours)]
    count, states = costs.shape
    sums, best = np.cumsum(costs, axis=0), np.full((count, states), np.inf)  # of paths that are free to change next
    best[0], came = costs[0], np.zeros((count, states, 2), dtype=int)  # the last change's time and old state
    old, new = np.nonzero(~np.eye(states, dtype=bool))
    for at in range(1, count):
        stays = best[at - 1] + costs[at] <= best[at]
        best[at, stays], came[at, stays] = (best[at - 1] + costs[at])[stays], came[at - 1, stays]
        until = (np.searchsorted(hours, hours[at] + dwell[old, new] - SAME_TIME) - 1).clip(at, count - 1)
        totals = best[at - 1, old] + changes[at, old, new] + sums[until, new] - sums[at - 1, new]
        for each in np.flatnonzero(totals < best[until, new]).tolist():
            if totals[each] < best[place := (until[each], new[each])]:
                best[place], came[place] = totals[each], (at, old[each])
    path, end, state = np.zeros(count, dtype=int), count, int(best[-1].argmin())
    while end:
        began, before = came[end - 1, state].tolist()
        path[began:end], end, state = state, began, before
    return path
