"""Find an instance's files in an archive, in a folder or beside a `.net` file, and parse them."""

import os
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path, PurePosixPath
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from gaspyomo.io.files import PathLike, read_bytes
from gaspyomo.network.errors import InputError, within

MAX_UNPACKED_BYTES = 256 * 2**20
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


@dataclass(frozen=True)
class Document:
    """One XML file. `named` is False when the user's own path already names it."""

    name: str
    content: bytes
    named: bool = True

    @property
    def stem(self) -> str:
        return Path(self.name).stem

    @contextmanager
    def parsed(self, root_tag: str) -> Iterator[Element]:
        """Give the root element, without namespaces, and name this file in the block's errors."""
        with within(self.name) if self.named else nullcontext():
            try:
                root = ElementTree.fromstring(self.content)
            except DefusedXmlException:
                raise InputError("XML entities are not accepted") from None
            except (ParseError, LookupError, ValueError) as error:
                raise InputError(f"not valid XML: {error}") from None
            for element in root.iter():
                element.tag = element.tag.rpartition("}")[2]
            if root.tag != root_tag:
                raise InputError(f"expected a GasLib <{root_tag}> file, found <{root.tag}>")
            yield root


def find_documents(path: Path, scenario: PathLike | None) -> tuple[Document, Document, Document | None]:
    """Return the network, the scenario and, if there are any, the compressor data."""
    names, load = _listing(path)
    alone = not path.is_dir() and path.suffix.lower() == ".net"
    nets = _with_suffix(names, ".net")
    net = path.name if alone else _only(nets, "network (.net)", "give the one to read")

    def companions(suffix: str) -> list[str]:
        found = _with_suffix(names, suffix)
        namesakes = [name for name in found if PurePosixPath(name).stem.lower() == PurePosixPath(net).stem.lower()]
        # Files of another name may belong to another network in the same folder.
        return namesakes if len(nets) > 1 or (alone and namesakes) else found

    if scenario is not None and os.path.isfile(scenario):
        with within(scenario):
            scn = Document(os.fspath(scenario), read_bytes(Path(scenario)))
    else:
        matches = companions(".scn") if scenario is None else _matching(_with_suffix(names, ".scn"), scenario)
        name = _only(matches, "scenario (.scn)", "choose one with --scenario (scenario= in Python)")
        scn = Document(name, load(name))
    cs = None
    if found := companions(".cs"):
        name = _only(found, "compressor (.cs)", "keep only the one that belongs to the network")
        cs = Document(name, load(name))
    return Document(net, load(net), named=not alone), scn, cs


def _listing(path: Path) -> tuple[list[str], Callable[[str], bytes]]:
    if path.is_dir():
        names = [file.relative_to(path).as_posix() for file in path.rglob("*") if file.is_file()]
        return names, lambda name: read_bytes(path / name)
    if path.suffix.lower() == ".net":
        return [file.name for file in path.parent.iterdir()], lambda name: read_bytes(path.parent / name)
    content = read_bytes(path)
    try:
        archive = zipfile.ZipFile(BytesIO(content))
    except _ZIP_FAULTS:
        raise InputError("not a valid zip archive") from None

    def unpack(name: str) -> bytes:
        if archive.getinfo(name).file_size > MAX_UNPACKED_BYTES:
            raise InputError(f"{name} unpacks to more than {MAX_UNPACKED_BYTES >> 20} MiB")
        try:
            return archive.read(name)
        except _ZIP_FAULTS as error:
            raise InputError(f"{name} cannot be unpacked: {error}") from None

    return archive.namelist(), unpack


def _with_suffix(names: Sequence[str], suffix: str) -> list[str]:
    """Names that start with a dot are left out: macOS adds such a twin for every file."""
    return sorted(name for name in names if name.lower().endswith(suffix) and PurePosixPath(name).name[0] != ".")


def _matching(names: Sequence[str], scenario: PathLike) -> list[str]:
    ending = "/" + Path(scenario).as_posix().lower().removesuffix(".scn") + ".scn"
    if matches := [name for name in names if f"/{name.lower()}".endswith(ending)]:
        return matches
    raise InputError(f"the scenario {scenario} is not a file, nor one of the instance's own ({_some(names)})")


def _only(names: Sequence[str], what: str, advice: str) -> str:
    if len(names) == 1:
        return names[0]
    if not names:
        raise InputError(f"no {what} file found; {advice}")
    raise InputError(f"{len(names)} {what} files found ({_some(names)}); {advice}")


def _some(names: Sequence[str]) -> str:
    return ", ".join(names if len(names) <= 5 else [*names[:2], "...", *names[-2:]]) or "it has none"
