"""Bytes to text, however an editor saved them."""

import re

import chardet

from gaspyomo.base.errors import InputError
from gaspyomo.base.fields import brief
from gaspyomo.io.notes import assumed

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
