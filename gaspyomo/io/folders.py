"""The files in a folder or a zip archive. An archive is read in memory, and never unpacked to disk."""

import os
import zipfile
import zlib
from collections.abc import Callable
from io import BytesIO
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from gaspyomo.base import limits
from gaspyomo.base.errors import InputError, within
from gaspyomo.base.files import read_input, suffix_of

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
        walk = islice(os.walk(path), limits.FILES if deep else 1)
        found = (Path(folder, name).relative_to(path).as_posix() for folder, _, names in walk for name in names)
        names = list(islice(found, limits.FILES + 1))
        limits.require_at_most(len(names), limits.FILES, "files")

        def load(name: str) -> bytes:
            with within(name):
                return read_input(path / name, is_table=suffix_of(name) in TABLE_SUFFIXES)

        return cls(_visible(names), load)

    @classmethod
    def of_zip(cls, content: bytes) -> "Folder":
        """Open an archive."""
        limits.require_at_most(content.count(b"PK\x01\x02"), limits.FILES, "files")
        try:
            archive = zipfile.ZipFile(BytesIO(content))
        except _ZIP_FAULTS:
            raise InputError("not a valid zip archive") from None
        members = {member.filename.replace("\\", "/"): member for member in archive.infolist() if member.filename}
        sizes: dict[str, int] = {}

        def load(name: str) -> bytes:
            sizes[name] = members[name].file_size
            limits.require_size(sum(sizes.values()), limits.UNPACKED_BYTES, "unpacks to")
            with within(name):
                limits.require_size(sizes[name], limits.FILE_BYTES, "unpacks to")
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
