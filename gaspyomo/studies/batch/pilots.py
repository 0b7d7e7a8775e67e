"""A study's first scenarios lend their modes to the later ones. Who gets whose depends on the order alone."""

import json
from collections.abc import Callable

from gaspyomo.nbh.milp.proposals import is_routed
from gaspyomo.network.network import Network
from gaspyomo.view.answer import Hint

WAVES = 2, 16  # a scenario waits for so many of the first ones, if it is not among them
MOST_HINTS = 3
TABLES = "stations", "regulators", "valves"


class Pilots:
    """A network that is not routed by valves or decisions has none, so that no scenario waits."""

    def __init__(self, names: list[str], network: Network | None) -> None:
        self._names = names[: WAVES[-1]] if network is not None and _is_routed(network) else []
        self._found: dict[str, Hint | None] = {}

    def note(self, name: str, text: Callable[[], str | bytes]) -> None:
        """Take note that a scenario is done. `text` gives its result file."""
        if name in self._names:
            data = json.loads(text())
            try:
                hint = {
                    table: {key: (row["mode"], float(row["flow"])) for key, row in data[table].items()}
                    for table in TABLES
                }
            except (AttributeError, KeyError, TypeError, ValueError):  # a file that was changed by hand
                hint = None
            self._found[name] = hint if data.get("objective") is not None else None

    def hints(self, name: str) -> list[Hint] | None:
        """Return the pilots' modes for a scenario, the most usual first, or None if it has to wait for some."""
        position = self._names.index(name) if name in self._names else WAVES[-1]
        pilots = self._names[: max((wave for wave in WAVES if wave <= position), default=0)]
        if not all(pilot in self._found for pilot in pilots):
            return None
        alike: dict[tuple[str, ...], list[Hint]] = {}
        for hint in filter(None, map(self._found.get, pilots)):
            alike.setdefault(tuple(mode for table in TABLES[::2] for mode, _ in hint[table].values()), []).append(hint)
        return [hints[-1] for hints in sorted(alike.values(), key=len, reverse=True)[:MOST_HINTS]]


def _is_routed(network: Network) -> bool:
    routers = sum(len(link.modes) > 1 for link in network.regulators + network.valves)
    return is_routed(routers, (len(group.decisions) for group in network.decision_groups))
