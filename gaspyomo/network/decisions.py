"""An operator's rules: groups of valves, regulators and stations that may only be run in listed settings."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import PlainValidator

from gaspyomo.core.errors import InputError, brief, suggestion, within
from gaspyomo.core.fields import Id, Record
from gaspyomo.network.elements import Link

MODES = "active", "bypass", "open", "closed"
DIRECTIONS = {"forward": 1, "backward": -1}
SPELLINGS = {"bypassed": "bypass", "forwards": "forward", "backwards": "backward", "reverse": "backward"}
SPELLINGS |= {"shut": "closed", "running": "active"}


class Setting(NamedTuple):
    """What a decision asks of one link. "open" is any mode but "closed"; no modes at all leave it free."""

    modes: tuple[str, ...]
    direction: int = 0  # 1: flow ≥ 0; −1: flow ≤ 0

    def admits(self, mode: str) -> bool:
        """Say if a link may be in this mode."""
        return not self.modes or mode in self.modes or ("open" in self.modes and mode != "closed")

    def __str__(self) -> str:
        way = [word for word, sign in DIRECTIONS.items() if sign == self.direction]
        return " ".join(filter(None, [" or ".join(self.modes), *way]))


class Decision(NamedTuple):
    """One way to run a group. A link is named by its id, or as "valve 7" where two tables share that."""

    id: str
    settings: tuple[tuple[str, Setting], ...]


def as_plain(decisions: tuple[Decision, ...]) -> dict[str, dict[str, str]]:
    """Return decisions as a case file has them."""
    return {name: {link: str(setting) for link, setting in settings} for name, settings in decisions}


def _parsed(value: Any) -> tuple[Decision, ...]:
    if isinstance(value, list | tuple) and value and all(isinstance(item, Decision) for item in value):
        return tuple(value)
    if (
        not isinstance(value, Mapping)
        or not value
        or not all(isinstance(settings, Mapping) for settings in value.values())
    ):
        raise ValueError('should map each id to its settings, such as {"idle": {"cs1": "closed", "v1": "open"}}')
    decisions = tuple(
        Decision(str(name), tuple((str(link), _setting(name, link, text)) for link, text in settings.items()))
        for name, settings in value.items()
    )
    if len({decision.id for decision in decisions if decision.id}) < len(decisions):
        raise ValueError("needs a different id for each")
    return decisions


def _setting(decision: object, link: object, text: object) -> Setting:
    place = f"sets {brief(link)} to {brief(text)} in {brief(decision)}"
    if not isinstance(text, str):
        raise ValueError(f'{place}; expected text such as "closed" or "open forward"')
    words = [SPELLINGS.get(word, word) for word in re.findall(r"[^\s,;/()]+", text.lower()) if word != "or"]
    for word in words or [""]:
        if word not in (*MODES, *DIRECTIONS):
            raise ValueError(f"{place}; {suggestion(word, [*MODES, *DIRECTIONS])}")
    ways = {DIRECTIONS[word] for word in words if word in DIRECTIONS}
    if len(ways) > 1:
        raise ValueError(f"{place}; leave the direction out where the flow may go either way")
    return Setting(tuple(mode for mode in MODES if mode in words), sum(ways))


@dataclass(frozen=True, kw_only=True)
class DecisionGroup(Record):
    """Exactly one of its `decisions` is chosen. A link that this one does not name is free."""

    noun: ClassVar[str] = "decision group"
    id: Id
    decisions: Annotated[tuple[Decision, ...], PlainValidator(_parsed)]


Resolved = dict[str, dict[str, dict[int, Setting]]]
"""By group, by decision, and by a link's position in `Network.links`."""


def link_names(links: Sequence[Link]) -> dict[str, list[int]]:
    """Return the positions of the links that each name may mean."""
    names: dict[str, list[int]] = {}
    for number, link in enumerate(links):
        names.setdefault(link.id, []).append(number)
    return {f"{link.noun} {link.id}": [number] for number, link in enumerate(links)} | names


def resolve(groups: Sequence[DecisionGroup], links: Sequence[Link]) -> Resolved:
    """Find the links that the decisions name, or refuse them."""
    names = link_names(links if groups else ())
    resolved = Resolved()
    for group in groups:
        for decision in group.decisions:
            settings = resolved.setdefault(group.id, {}).setdefault(decision.id, {})
            with within(f"{group.noun} {group.id!r}, decision {decision.id!r}"):
                for name, setting in decision.settings:
                    number = _position(name, names, links)
                    link = links[number]
                    if number in settings:
                        raise InputError(f"it names {link.noun} {link.id!r} twice")
                    if link.noun == "valve" and {"active", "bypass"} & set(setting.modes):
                        raise InputError(f"valve {link.id!r} can be open or closed, and not {setting}")
                    settings[number] = setting
    return resolved


def _position(name: str, names: Mapping[str, list[int]], links: Sequence[Link]) -> int:
    if name not in names:
        hint = suggestion(name, (link.id for link in links))
        raise InputError(f"there is no station, regulator or valve {name!r}; {hint}")
    if len(names[name]) > 1:
        raise InputError(f"the id {name!r} is in two tables; write '{links[names[name][0]].noun} {name}' or the like")
    return names[name][0]


def without_links(group: DecisionGroup, links: Sequence[Link], gone: Iterable[int]) -> DecisionGroup:
    """Return the group for a network without these links. They count as closed, so what needs one open goes too."""
    names = link_names(links)
    lost = set(gone)
    kept = []
    for name, settings in group.decisions:
        if all(setting.admits("closed") for link, setting in settings if names[link][0] in lost):
            kept.append(Decision(name, tuple(pair for pair in settings if names[pair[0]][0] not in lost)))
    if not kept:
        raise InputError(f"every decision of the group {group.id!r} needs what was taken out; take out the group too")
    return replace(group, decisions=tuple(kept))
