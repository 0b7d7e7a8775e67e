"""The files in a folder or a zip archive, and their bytes as text. An archive is never unpacked to disk."""

import os
import re
import zipfile
import zlib
from collections.abc import Callable
from io import BytesIO
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import chardet

from gaspyomo.core.errors import InputError, brief, within
from gaspyomo.core.files import FILE_BYTES, FILES, UNPACKED_BYTES, read_input, require_at_most, require_size, suffix_of
from gaspyomo.io.notes import assumed

TABLE_SUFFIXES = ".csv", ".tsv"
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


class Folder(NamedTuple):
    """`names` are paths with slashes, without hidden files: macOS adds such a twin for every file."""

    names: list[str]
    load: Callable[[str], bytes]

    @classmethod
    def at(cls, path: Path, *, deep: bool = True) -> "Folder":
        """Open a folder, with its subfolders if `deep`, or a zip archive."""
        if not path.is_dir():
            return cls.of_zip(read_input(path))
        walk = islice(os.walk(path), FILES if deep else 1)
        paths = (Path(folder, name).relative_to(path).as_posix() for folder, _, names in walk for name in names)
        names = list(islice(paths, FILES + 1))
        require_at_most(len(names), FILES, "files")

        def load(name: str) -> bytes:
            with within(name):
                return read_input(path / name, is_table=suffix_of(name) in TABLE_SUFFIXES)

        return cls(_visible(names), load)

    @classmethod
    def of_zip(cls, content: bytes) -> "Folder":
        """Open an archive."""
        require_at_most(content.count(b"PK\x01\x02"), FILES, "files")
        try:
            archive = zipfile.ZipFile(BytesIO(content))
        except _ZIP_FAULTS:
            raise InputError("not a valid zip archive") from None
        members = {member.filename.replace("\\", "/"): member for member in archive.infolist() if member.filename}
        sizes: dict[str, int] = {}

        def load(name: str) -> bytes:
            sizes[name] = members[name].file_size
            require_size(sum(sizes.values()), UNPACKED_BYTES, "unpacks to")
            with within(name):
                require_size(sizes[name], FILE_BYTES, "unpacks to")
                # The other methods unpack a whole block at once, whatever size the archive states.
                if members[name].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise InputError(
                        "it is packed by a rare method; make the archive again with the usual one, deflate"
                    )
                try:
                    with archive.open(members[name]) as member:
                        return member.read(sizes[name] + 1)
                except _ZIP_FAULTS as error:
                    raise InputError(f"cannot be unpacked: {error}") from None

        return cls(_visible([name for name in members if not name.endswith("/")]), load)

    def with_suffix(self, *suffixes: str) -> list[str]:
        """Return the names that end so, in any letter case."""
        return [name for name in self.names if suffix_of(name) in suffixes]


def _visible(names: list[str]) -> list[str]:
    def is_hidden(name: str) -> bool:
        parts = PurePosixPath(name).parts
        return not parts or parts[-1].startswith((".", "~$")) or bool({"__MACOSX", ".ipynb_checkpoints"} & set(parts))

    return sorted(name for name in names if not is_hidden(name))


MARKED = "utf-8-sig", "utf-16", "utf-32"  # by a byte-order mark, which goes before the user's word
ENCODINGS = *MARKED, "utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be", "cp1252"
GUESSED = "text that is not UTF-8 is in Windows-1252"
ADVICE = "save it as UTF-8, or name its encoding with --encoding (encoding= in Python)"


def decode(raw: bytes, encoding: str | None = None, *, may_be_empty: bool = False) -> str:
    """Return text with plain line ends. Without an `encoding`, it is in one of Unicode's or in Windows-1252."""
    detected = chardet.detect(raw, max_bytes=len(raw) or 1, include_encodings=ENCODINGS)["encoding"]
    name = detected if encoding is None or str(detected).lower() in MARKED else encoding
    if name is None:
        raise InputError("it is not a text file")
    require_encoding(name)
    try:
        text = raw.decode(name).lstrip("\ufeff")
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"line {line} is not {name} text; {ADVICE}") from None
    if not text.strip() and not may_be_empty:
        raise InputError("the file is empty")
    if encoding is None and not name.lower().startswith("utf") and (word := re.search(r"\w*[^\0-\x7f]\w*", text)):
        assumed(f"{GUESSED}; if it looks wrong, {ADVICE}", word[0][:30])
    return re.sub(r"\r\r?\n|\r", "\n", text)


def require_encoding(name: object) -> None:
    """Refuse the name of an encoding that Python does not know."""
    try:
        b"text".decode(name, "ignore")  # type: ignore[arg-type]
    except (LookupError, TypeError, ValueError):
        raise InputError(f"unknown encoding {brief(name)}; some are utf-8, cp1250, cp1251 and shift_jis") from None
