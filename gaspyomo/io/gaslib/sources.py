"""Find an instance's files in an archive, in a folder or beside a `.net` file, and parse them."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException, ElementTree

from gaspyomo.base import limits
from gaspyomo.base.errors import InputError, some, within
from gaspyomo.base.files import PathLike, read_input, suffix_of
from gaspyomo.io.folders import Folder
from gaspyomo.io.notes import left_out
from gaspyomo.io.text import decode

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
            limits.require_at_most(self.content.count(b"<"), limits.VALUES, "XML tags")
            limits.require_at_most(len(ELEMENT.findall(self.content)), limits.ELEMENTS, "elements")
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
        limits.require_at_most(self._depth, limits.NESTING, "levels of nesting")
        return super().start(tag.rpartition("}")[2], attrs)

    def end(self, tag: str, /) -> Element:
        self._depth -= 1
        return super().end(tag.rpartition("}")[2])


class Files:
    """The files of one instance. `name` is its `.net` file, if the user named that."""

    def __init__(self, folder: Folder, name: str | None, encoding: str | None) -> None:
        self.folder, self._name, self._encoding = folder, name, encoding
        self._net = name or _only(folder.with_suffix(".net"), "network (.net)", "give the one to read")

    def net(self) -> Document:
        """Return the network."""
        return Document(self._net, self.folder.load(self._net), self._encoding, named=not self._name)

    def cs(self) -> Document | None:
        """Return the compressor data, if there are any."""
        found, advice = self.companions(".cs"), "keep only the one that belongs to the network"
        return self._document(_only(found, "compressor (.cs)", advice)) if found else None

    def cdf(self) -> Document | None:
        """Return the combined decisions, if there are any."""
        found, advice = self.companions(".cdf"), "keep only the one that belongs to the network"
        return self._document(_only(found, "decision (.cdf)", advice)) if found else None

    def note_unread(self, *, with_decisions: bool) -> None:
        """Name each file that could change the answer and is not read. Another network's namesakes are its own."""
        others = {_stem(name) for name in self.folder.with_suffix(".net")} - {_stem(self._net)}
        cs, cdf = self.companions(".cs"), self.companions(".cdf")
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
            own = some(self.folder.with_suffix(".scn")) or "it has none"
            raise InputError(f"the scenario {file} is not a file, nor one of the instance's own ({own})")
        return self._document(_only(matches, "scenario (.scn)", CHOOSE)), chosen

    def companions(self, suffix: str) -> list[str]:
        """Return the files of a kind. Those of another name may belong to another network in the same folder."""
        found = self.folder.with_suffix(suffix)
        namesakes = [each for each in found if _stem(each) == _stem(self._net)]
        return namesakes if len(self.folder.with_suffix(".net")) > 1 or (self._name and namesakes) else found

    def _document(self, name: str) -> Document:
        return Document(name, self.folder.load(name), self._encoding)


def _file_and_id(scenario: PathLike | None, folder: Folder) -> tuple[str | None, str | None]:
    """Split FILE#ID; the file may be left out."""
    if scenario is None:
        return None, None
    if os.path.isfile(given := os.fspath(scenario)) or "#" not in given or matching(folder, given):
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
    raise InputError(f"{len(names):,} {what} files found ({some(shown, 20 if len(names) <= 20 else 6)}); {advice}")
