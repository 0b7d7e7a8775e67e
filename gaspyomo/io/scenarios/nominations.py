"""Find GasLib scenarios: in a file, a folder, an archive, or a folder within an archive."""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path, PurePosixPath
from xml.etree.ElementTree import Element, tostring

from gaspyomo.base.errors import InputError, some, within
from gaspyomo.base.files import PathLike, read_input, suffix_of
from gaspyomo.io.folders import Folder
from gaspyomo.io.gaslib.sources import Document, Files, matching
from gaspyomo.io.scenarios.recipes import Nomination, Recipe, Unreadable

Found = tuple[str, Callable[[], Recipe]]  # a file is read again when it is needed, so that none stays in memory
OPENING = re.compile(rb"<([\w.-]+:)?scenario[\s>/]")


def nominations(files: Files, source: PathLike | None, encoding: str | None) -> Iterator[Found]:
    """Yield each scenario with its name: its file's path below the folder that all share, and its id among several."""
    folder, names = _files(files, source)
    levels = zip(*(PurePosixPath(name).parent.parts for name in names), strict=False)
    shared = len(list(takewhile(lambda level: len(set(level)) == 1, levels)))
    for name in sorted(names, key=_in_counting_order):
        stem = str(PurePosixPath(*PurePosixPath(name.rstrip()).parts[shared:]).with_suffix(""))
        load = partial(_whole, folder, name, encoding)
        if several := _several(load()):
            yield from ((own if len(names) == 1 else f"{stem}#{own}", partial(tuple, [step])) for own, step in several)
        else:
            yield stem, load


def _files(files: Files, source: PathLike | None) -> tuple[Folder, list[str]]:
    if source is None:
        if not (names := files.companions(".scn")):
            raise InputError("no scenario (.scn) file is with the network; give them with --scenarios")
        return files.folder, names
    path = Path(source)
    if os.path.isfile(path) and suffix_of(path) != ".zip":
        return Folder([path.name], lambda name: _read(path)), [path.name]
    outer = next((each for each in (path, *path.parents) if os.path.isfile(each)), None)
    with within(path):
        if os.path.isdir(path):
            folder, inner = Folder.at(path), ""
        elif outer and suffix_of(outer) == ".zip":
            folder, inner = Folder.at(outer), "/".join(path.relative_to(outer).parts)
        else:
            folder, inner = files.folder, path.as_posix()
        everything = folder.with_suffix(".scn")
        names = [name for name in everything if not inner or f"/{inner.lower()}/" in f"/{name.lower()}"]
        if not (names := names or (matching(folder, inner) if inner else [])):
            homes = some(sorted({str(PurePosixPath(name).parent) for name in everything} - {"."}))
            cause = "no such file or folder" if inner else "it holds no scenario (.scn) file"
            raise InputError(cause + (f"; there are scenarios in {homes}" if homes else ""))
    return folder, names


def _read(path: Path) -> bytes:
    with within(path.name):
        return read_input(path)


def _whole(folder: Folder, name: str, encoding: str | None) -> Recipe:
    try:
        return (Nomination(Document(name, folder.load(name), encoding)),)
    except InputError as error:
        return (Unreadable(str(error)),)


def _several(recipe: Recipe) -> list[tuple[str, Nomination]]:
    """Return the id and the step of each scenario, if a file has more than one."""
    (step,) = recipe
    if not isinstance(step, Nomination) or len(OPENING.findall(step.scn.content.replace(b"\0", b""))) < 2:
        return []
    try:
        with step.scn.parsed("boundaryValue") as root:
            scenarios = root.findall("scenario")
    except InputError:
        return []  # the fault is the whole file's, and shows in its row
    found = []
    for number, scenario in enumerate(scenarios if len(scenarios) > 1 else (), start=1):
        (alone := Element(root.tag)).append(scenario)
        document = replace(step.scn, content=tostring(alone), encoding=None)
        found.append((scenario.get("id", "").strip() or str(number), Nomination(document)))
    return found


def _in_counting_order(name: str) -> list[str]:
    """day2 comes before day10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]
