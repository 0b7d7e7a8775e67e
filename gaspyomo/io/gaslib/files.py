"""Find a GasLib instance's files, parse them, and read their values in our units.

`GasLibConventions` has what the files leave open, and the user may set.
"""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from statistics import fmean
from typing import Literal
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException, ElementTree

from gaspyomo.core.errors import InputError, abridged, suggestion, within
from gaspyomo.core.fields import Number, Positive, Record
from gaspyomo.core.files import ELEMENTS, NESTING, VALUES, PathLike, read_input, require_at_most, suffix_of
from gaspyomo.core.units import ATMOSPHERE, ZERO_CELSIUS
from gaspyomo.io.folders import Folder, decode
from gaspyomo.io.notes import left_out

CHOOSE = "choose one with --scenario (scenario= in Python)"
HARMLESS = ".svg", ".png", ".pdf", ".html", ".json", ".xlsx", ".m", ".zip"  # pictures, results and other formats
CODE_PAGE = re.compile(rb"""(?i)\s*<\?xml[^>]{0,99}encoding\s*=\s*["'](?!utf|iso-8859-1\b|windows-1252)([\w.-]+)""")
"""An encoding that a file declares, and that `decode` would not find by itself."""
ELEMENT = re.compile(rb"<(?:source|sink|innode|pipe|shortPipe|resistor|valve|controlValve|compressorStation)\s")


@dataclass(frozen=True)
class Document:
    """One XML file. `named` is False when the user's own path already names it."""

    name: str
    content: bytes
    encoding: str | None
    named: bool = True

    @property
    def stem(self) -> str:
        return Path(self.name).stem

    def errors(self) -> AbstractContextManager[None]:
        """Name this file in a block's errors."""
        return within(self.name) if self.named else nullcontext()

    @contextmanager
    def parsed(self, root_tag: str) -> Iterator[Element]:
        """Give the root element, without namespaces, and name this file in the block's errors."""
        with self.errors():
            require_at_most(self.content.count(b"<"), VALUES, "XML tags")
            require_at_most(len(ELEMENT.findall(self.content)), ELEMENTS, "elements")
            declared = CODE_PAGE.match(self.content)
            text = decode(self.content, self.encoding or (declared[1].decode() if declared else None))
            parser = ElementTree.XMLParser(target=_Tree())
            try:
                parser.feed(re.sub(r"\A(\s*)<\?xml[^>\n]*\?>", r"\1", text))  # an editor may have changed the encoding
                root = parser.close()
            except DefusedXmlException:
                raise InputError("XML entities are not accepted") from None
            except (ParseError, UnicodeError) as error:
                raise InputError(f"not valid XML: {error}") from None
            if root.tag != root_tag:
                raise InputError(f"expected a GasLib <{root_tag}> file, found <{root.tag}>")
            yield root


class _Tree(TreeBuilder):
    """Drops namespaces, and refuses deep nesting."""

    _depth = 0

    def start(self, tag: str, attrs: dict[str, str], /) -> Element:
        self._depth += 1
        require_at_most(self._depth, NESTING, "levels of nesting")
        return super().start(tag.rpartition("}")[2], attrs)

    def end(self, tag: str, /) -> Element:
        self._depth -= 1
        return super().end(tag.rpartition("}")[2])


class Files:
    """The files of one instance. `name` is its `.net` file, if the user named that."""

    def __init__(self, folder: Folder, name: str | None, encoding: str | None) -> None:
        self.folder = folder
        self._name = name
        self._encoding = encoding
        self._net = name or _only(folder.with_suffix(".net"), "network (.net)", "give the one to read")

    def net(self) -> Document:
        """Return the network."""
        return Document(self._net, self.folder.load(self._net), self._encoding, named=not self._name)

    def cs(self) -> Document | None:
        """Return the compressor data, if there are any."""
        names = self.companions(".cs")
        advice = "keep only the one that belongs to the network"
        return self._document(_only(names, "compressor (.cs)", advice)) if names else None

    def cdf(self) -> Document | None:
        """Return the combined decisions, if there are any."""
        names = self.companions(".cdf")
        advice = "keep only the one that belongs to the network"
        return self._document(_only(names, "decision (.cdf)", advice)) if names else None

    def note_unread(self, *, with_decisions: bool) -> None:
        """Name each file that could change the answer and is not read. Another network's namesakes are its own."""
        others = {_stem(name) for name in self.folder.with_suffix(".net")} - {_stem(self._net)}
        cs = self.companions(".cs")
        cdf = self.companions(".cdf")
        if cdf and not with_decisions:
            left_out("the operator's combined decisions, as was asked; the answer may break them", *cdf)
        for name in self.folder.names:
            if name not in (*cs, *cdf) and _stem(name) not in others and self._may_matter(name):
                left_out("files that are not read; give one the network's name and its own ending to use it", name)

    def _may_matter(self, name: str) -> bool:
        """A file of another ending may still be GasLib's XML, such as `rules.cdf.txt` or `stations.xml`."""
        if suffix_of(name) in (".cs", ".cdf") or {".cs", ".cdf"} & set(PurePosixPath(name.lower()).suffixes):
            return True
        if suffix_of(name) in (".net", ".scn") or (suffix_of(name) != ".xml" and _stem(name) != _stem(self._net)):
            return False
        with suppress(InputError):
            return suffix_of(name) not in HARMLESS and b"gaslib.zib.de" in self.folder.load(name).replace(b"\0", b"")
        return True

    def scenario(self, scenario: PathLike | None) -> tuple[Document, str | None]:
        """Return a scenario's file, and its id there if one was given."""
        file, chosen = _file_and_id(scenario, self.folder)
        if file and os.path.isfile(file):
            with within(file):
                return Document(file, read_input(Path(file)), self._encoding), chosen
        matches = matching(self.folder, file) if file else self.companions(".scn")
        if file and not matches:
            listed = abridged(self.folder.with_suffix(".scn")) or "it has none"
            raise InputError(f"the scenario {file} is not a file, nor one of the instance's own ({listed})")
        return self._document(_only(matches, "scenario (.scn)", CHOOSE)), chosen

    def companions(self, suffix: str) -> list[str]:
        """Return the files of a kind. Those of another name may belong to another network in the same folder."""
        names = self.folder.with_suffix(suffix)
        namesakes = [name for name in names if _stem(name) == _stem(self._net)]
        return namesakes if len(self.folder.with_suffix(".net")) > 1 or (self._name and namesakes) else names

    def _document(self, name: str) -> Document:
        return Document(name, self.folder.load(name), self._encoding)


def _file_and_id(scenario: PathLike | None, folder: Folder) -> tuple[str | None, str | None]:
    """Split FILE#ID; the file may be left out."""
    if scenario is None:
        return None, None
    given = os.fspath(scenario)
    if os.path.isfile(given) or "#" not in given or matching(folder, given):
        return given, None
    file, _, chosen = given.rpartition("#")
    return file, chosen


def _stem(name: str) -> str:
    return PurePosixPath(name).stem.strip().lower()


def matching(folder: Folder, scenario: str) -> list[str]:
    """Return the `.scn` files whose path ends so."""
    ending = "/" + Path(scenario).as_posix().lower().removesuffix(".scn") + ".scn"
    return [name for name in folder.with_suffix(".scn") if f"/{name.lower().rstrip()}".endswith(ending)]


def _only(names: Sequence[str], what: str, advice: str) -> str:
    if len(names) == 1:
        return names[0]
    if not names:
        raise InputError(f"no {what} file found; {advice}")
    folders = {str(PurePosixPath(name).parent): name for name in names}.values()  # each is to be seen in the list
    shown = names if len(names) <= 20 else list(dict.fromkeys([*names[:3], *folders, *names]))
    raise InputError(f"{len(names):,} {what} files found ({abridged(shown, 20 if len(names) <= 20 else 6)}); {advice}")


Conversions = Mapping[str | None, tuple[float, float]]
"""For each `unit` attribute, the factor and the offset. None is the schema's default unit."""

PLAIN: Conversions = {None: (1, 0)}
PRESSURE: Conversions = {"bar": (1, 0), "barg": (1, ATMOSPHERE), "Pa": (1e-5, 0)}
PRESSURE_DIFFERENCE: Conversions = {None: (1, 0), "bar": (1, 0), "barg": (1, 0), "Pa": (1e-5, 0)}
LENGTH: Conversions = {None: (1, 0), "m": (1, 0), "meter": (1, 0), "km": (1e3, 0), "cm": (1e-2, 0), "mm": (1e-3, 0)}
TEMPERATURE: Conversions = {"K": (1, 0), "Celsius": (1, ZERO_CELSIUS), "Fahrenheit": (5 / 9, ZERO_CELSIUS - 160 / 9)}
DENSITY: Conversions = {None: (1, 0), "kg_per_m_cube": (1, 0)}
MOLAR_MASS: Conversions = {None: (1, 0), "kg_per_kmol": (1, 0)}
SPEED: Conversions = {None: (1, 0), "per_min": (1, 0)}
VELOCITY: Conversions = {None: (1, 0), "m_per_s": (1, 0)}
VOLUME: Conversions = {None: (1, 0), "m_cube": (1, 0)}
TORQUE: Conversions = {None: (1, 0), "kNm": (1, 0)}
POWER: Conversions = {None: (1, 0), "kW": (1, 0), "MW": (1e3, 0), "mW": (1e-6, 0), "W": (1e-3, 0)}
CALORIFIC_VALUE: Conversions = {None: (1, 0), "MJ_per_m_cube": (1, 0)}


def flow_units(norm_density: float) -> Conversions:
    """Return the conversions from norm volume flows to kg/s."""
    return {
        None: (norm_density / 3.6, 0),
        "1000m_cube_per_hour": (norm_density / 3.6, 0),
        "m_cube_per_hour": (norm_density / 3600, 0),
        "m_cube_per_s": (norm_density, 0),
    }


def attribute(element: Element, name: str) -> str:
    """Return an attribute that must be there."""
    if name not in element.attrib:
        raise InputError(f"<{element.tag}> has no attribute {name!r}")
    return element.attrib[name].strip()


def label(element: Element) -> str:
    """Name an element in a message."""
    return f"{element.tag} {attribute(element, 'id')!r}"


def by_id(elements: list[Element], key: str = "id") -> dict[str, Element]:
    """Return elements by an attribute in which no two may agree."""
    by_key: dict[str, Element] = {}
    for element in elements:
        name = attribute(element, key)
        if by_key.setdefault(name, element) is not element:
            raise InputError(f"{element.tag} {name!r}: duplicate id")
    return by_key


def number(element: Element, name: str) -> float:
    """Return a numeric attribute."""
    text = attribute(element, name)
    try:
        value = float(text)
        if abs(value) <= 1e30:
            return value
    except ValueError:
        pass
    raise InputError(f"<{element.tag}> has the {name} {text!r}, which is not a usable number")


def converted(element: Element, units: Conversions) -> float:
    """Return an element's `value` in our units."""
    unit = element.get("unit", "").strip() or None
    if unit is None and None not in units:
        raise InputError(f"<{element.tag}> has no unit; it could be any of {', '.join(map(str, units))}")
    if unit not in units:
        alike = [known for known in units if str(known).lower() == str(unit).lower()]
        if len(alike) == 1:
            unit = alike[0]
    if unit not in units:
        raise InputError(f"<{element.tag}> has the unknown unit {unit!r}; {suggestion(str(unit), filter(None, units))}")
    factor, offset = units[unit]
    return number(element, "value") * factor + offset


def optional(parent: Element, tag: str, units: Conversions = PLAIN) -> float | None:
    """Return the value of a child element, or None without one."""
    children = parent.findall(tag)
    if len(children) > 1:
        raise InputError(f"<{tag}> appears {len(children)} times")
    return converted(children[0], units) if children else None


def required(parent: Element, tag: str, units: Conversions = PLAIN) -> float:
    """Return the value of a child element that must be there."""
    value = optional(parent, tag, units)
    if value is None:
        raise InputError(f"<{tag}> is missing")
    return value


def mean(parents: Sequence[Element], tag: str, units: Conversions) -> float:
    """Return the plain mean of a positive value that each of these elements has."""
    values = []
    for parent in parents:
        with within(label(parent)):
            values.append(positive(parent, tag, units))
    return fmean(values)


def positive(parent: Element, tag: str, units: Conversions) -> float:
    """Return the value of a child element that must be there and above zero."""
    value = required(parent, tag, units)
    if not 1e-12 < value < 1e12:
        raise InputError(f"<{tag}> must be positive and of a physical size (found {value:g})")
    return value


OWN_CONVENTIONS = (
    "pseudocritical_pressure",
    "pseudocritical_temperature",
    "friction_factor",
    "norm_density",
    "ambient_temperature",
    "mixing",
    "soil_temperature",
)  # of those that every format takes


@dataclass(frozen=True, kw_only=True)
class GasLibConventions(Record):
    """None means that the value is derived from the `.net` file."""

    temperature: Positive | None = None  # K
    molar_mass: Positive | None = None  # kg/kmol
    norm_density: Positive | None = None  # kg/m³
    pseudocritical_pressure: Positive | None = None  # bar
    pseudocritical_temperature: Positive | None = None  # K
    compressibility: Positive | None = None
    friction_factor: Positive | None = None
    isentropic_exponent: Positive = 1.296
    ambient_temperature: Number = 288.15  # K, for the drives' power limits
    mixing: bool = True  # or else all sources give their mean gas, and a scenario's soil has no part
    soil_temperature: Positive | None = None  # K; by default a scenario's
    ratio_max: Positive = 2.0  # of a station without a .cs file
    efficiency: Positive = 0.8  # of a station without a .cs file
    decisions: Literal["obey", "ignore"] = "obey"  # of a .cdf file
