"""The `.cdf` file: the combined decisions, which list the only settings in which a yard may be run."""

from collections import Counter
from typing import Any
from xml.etree.ElementTree import Element

from gaspyomo.base.errors import InputError, suggestion, within
from gaspyomo.io.gaslib import tags
from gaspyomo.io.gaslib.sources import Document
from gaspyomo.io.notes import left_out, note

Row = dict[str, Any]
NOUNS = {"valve": "valve", "controlValve": "regulator", "compressorStation": "station"}
TRUTH = {"0": False, "false": False, "1": True, "true": True}
ATTRIBUTES = "id", "value", "mode", "flowDirection"


def add_decisions(case: Row, cdf: Document) -> None:
    """Give the case its decision groups."""
    links = {(noun, row["id"]): row for noun in NOUNS.values() for row in case[f"{noun}s"]}
    shared = {name for name, count in Counter(name for _, name in links).items() if count > 1}
    with cdf.parsed("combinedDecisions") as root:
        groups = {}
        for name, group in _children(root, "decisionGroup").items():
            with within(tags.label(group)):
                groups[name] = {key: _settings(each, links) for key, each in _children(group, "decision").items()}
                if not groups[name]:
                    raise InputError("it has no <decision>, so none can be chosen")
    _allow_bypasses(groups, links)
    case["decision_groups"] = [
        {
            "id": name,
            "decisions": {
                key: {" ".join(link) if link[1] in shared else link[1]: " ".join(words) for link, words in own.items()}
                for key, own in decisions.items()
            },
        }
        for name, decisions in groups.items()
    ]


Link = tuple[str, str]  # a noun and an id
Settings = dict[Link, list[str]]  # a mode, and perhaps a direction


def _children(parent: Element, tag: str) -> dict[str, Element]:
    for child in parent:
        if child.tag != tag:
            raise InputError(f"<{parent.tag}> can hold only <{tag}>, and not <{child.tag}>")
    return tags.by_id(list(parent))


def _settings(decision: Element, links: dict[Link, Row]) -> Settings:
    found: Settings = {}
    with within(tags.label(decision)):
        for element in decision:
            with within(tags.label(element)):
                if element.tag not in NOUNS:
                    raise InputError(f"a decision cannot set this kind of element; {suggestion(element.tag, NOUNS)}")
                link, words = (NOUNS[element.tag], tags.attribute(element, "id")), _words(element)
                if link in links:
                    if found.setdefault(link, words) != words:
                        raise InputError("it is set twice, in different ways")
                elif words == ["closed"] and not any(name == link[1] for _, name in links):
                    note("a decision closes an element that the network does not have", link[1])
                else:
                    hint = suggestion(link[1], (name for noun, name in links if noun == link[0]))
                    raise InputError(f"the network has no such {element.tag}; {hint}")
    return found


def _words(element: Element) -> list[str]:
    for name in element.attrib.keys() - ATTRIBUTES:
        if name != "alias":
            raise InputError(f"unknown attribute {name!r}; {suggestion(name, ATTRIBUTES)}")
    for child in element:
        left_out("tags that are not read", child.tag)
    is_open, mode = _truth(element, "value"), element.get("mode", "open").strip().lower()
    if "mode" in element.attrib and mode not in (
        known := ("open",) if element.tag == "valve" else ("active", "bypass")
    ):
        raise InputError(f"it has the mode {element.get('mode')!r}; {suggestion(mode, known)}")
    way = ["backward" if _truth(element, "flowDirection") else "forward"] if "flowDirection" in element.attrib else []
    return [mode, *way] if is_open else ["closed"]


def _truth(element: Element, name: str) -> bool:
    if (text := tags.attribute(element, name).lower()) not in TRUTH:
        raise InputError(f"its {name} is {element.get(name)!r}; expected 0 or 1")
    return TRUTH[text]


def _allow_bypasses(groups: dict[str, dict[str, Settings]], links: dict[Link, Row]) -> None:
    """A decision may bypass a link that has no bypass of its own. The group's other decisions still may not."""
    lacking = {link for link, row in links.items() if link[0] != "valve" and "bypass" not in row["modes"]}
    for decisions in groups.values():
        asked = dict.fromkeys(link for own in decisions.values() for link, words in own.items() if words[0] == "bypass")
        for link in (link for link in asked if link in lacking):
            note("a decision bypasses an element that has no bypass of its own; the decision wins", link[1])
            links[link]["modes"] = ["active", "bypass", "closed"]
            for own in decisions.values():
                mode, *way = own.get(link, ["active or closed"])
                own[link] = ["active" if mode == "open" else mode, *way]
