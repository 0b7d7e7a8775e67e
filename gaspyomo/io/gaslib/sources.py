"""Find an instance's files in an archive, in a folder or beside a `.net` file, and parse them."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException, ElementTree

from gaspyomo.io import limits
from gaspyomo.io.files import PathLike, read_bytes
from gaspyomo.io.folders import Folder
from gaspyomo.io.text import decode
from gaspyomo.network.errors import InputError, some, within

CHOOSE = "choose one with --scenario (scenario= in Python)"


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

    @contextmanager
    def parsed(self, root_tag: str) -> Iterator[Element]:
        """Give the root element, without namespaces, and name this file in the block's errors."""
        with within(self.name) if self.named else nullcontext():
            limits.require_at_most(self.content.count(b"<"), limits.VALUES, "XML tags")
            declared = re.match(rb"\s*<\?xml[^>]{0,99}encoding\s*=\s*[\"']([\w.-]+)", self.content)
            text = decode(self.content, self.encoding, declared[1].decode() if declared else None)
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


def find_documents(
    folder: Folder, name: str | None, scenario: PathLike | None, encoding: str | None
) -> tuple[Document, Document, Document | None, str | None]:
    """Return the network, the scenario file, the compressor data if there are any, and the id of a scenario."""
    nets = folder.with_suffix(".net")
    net = name or _only(nets, "network (.net)", "give the one to read")

    def companions(suffix: str) -> list[str]:
        found = folder.with_suffix(suffix)
        namesakes = [each for each in found if _stem(each) == _stem(net)]
        # Files of another name may belong to another network in the same folder.
        return namesakes if len(nets) > 1 or (name and namesakes) else found

    def document(name: str, named: bool = True) -> Document:
        return Document(name, folder.load(name), encoding, named)

    file, chosen = _file_and_id(scenario, folder)
    if file and os.path.isfile(file):
        with within(file):
            scn = Document(file, read_bytes(Path(file)), encoding)
    else:
        matches = _matching(folder, file) if file else companions(".scn")
        if file and not matches:
            own = some(folder.with_suffix(".scn")) or "it has none"
            raise InputError(f"the scenario {file} is not a file, nor one of the instance's own ({own})")
        scn = document(_only(matches, "scenario (.scn)", CHOOSE))
    cs = None
    if found := companions(".cs"):
        cs = document(_only(found, "compressor (.cs)", "keep only the one that belongs to the network"))
    return document(net, named=not name), scn, cs, chosen


def _file_and_id(scenario: PathLike | None, folder: Folder) -> tuple[str | None, str | None]:
    """Split FILE#ID; the file may be left out."""
    if scenario is None:
        return None, None
    if os.path.isfile(given := os.fspath(scenario)) or "#" not in given or _matching(folder, given):
        return given, None
    file, _, chosen = given.rpartition("#")
    return file, chosen


def _stem(name: str) -> str:
    return PurePosixPath(name).stem.strip().lower()


def _matching(folder: Folder, scenario: str) -> list[str]:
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
