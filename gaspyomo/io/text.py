"""Bytes to text, however an editor saved them."""

import codecs
import re

from gaspyomo.base.errors import InputError
from gaspyomo.base.fields import brief
from gaspyomo.io.notes import note

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
ZEROS = {"0001": "utf-32-be", "1000": "utf-32-le", "0101": "utf-16-be", "1010": "utf-16-le"}  # in two ASCII letters
ADVICE = "save it as UTF-8, or name its encoding with --encoding (encoding= in Python)"


def decode(raw: bytes, encoding: str | None = None, declared: str | None = None) -> str:
    """Return text with plain line ends.

    A byte-order mark counts first, then the user's `encoding`, valid UTF-8, the one `declared` in the file, and
    at last Windows-1252, which is a guess and is reported.
    """
    marked = next((name for mark, name in MARKS if raw.startswith(mark)), None)
    if known := marked or encoding or ZEROS.get("".join(str(int(byte > 0)) for byte in raw[:4])):
        text = _strictly(raw, known)
    else:
        try:
            text = raw.decode("utf-8")
        except UnicodeDecodeError as error:
            usable = declared and not declared.lower().startswith("utf")
            text = _strictly(raw, declared) if declared and usable else _as_windows(raw, error.start)
    if not (text := text.lstrip("\ufeff").rstrip("\x1a\0")).strip():  # DOS ended files with Ctrl-Z
        raise InputError("the file is empty")
    if "\0" in text:
        raise InputError("it is not a text file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def require_encoding(name: object) -> None:
    """Refuse the name of an encoding that Python does not know."""
    try:
        b"text".decode(name, "ignore")  # type: ignore[arg-type]
    except (LookupError, TypeError, ValueError):
        raise InputError(f"unknown encoding {brief(name)}; some are utf-8, cp1250, cp1251 and shift_jis") from None


def _strictly(raw: bytes, encoding: str) -> str:
    require_encoding(encoding)
    try:
        return raw.decode(encoding)
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"line {line} is not {encoding} text; {ADVICE}") from None


def _as_windows(raw: bytes, start: int) -> str:
    if b"\0" in raw.rstrip(b"\0"):
        raise InputError("it is not a text file")
    line, rest = raw.count(b"\n", 0, start) + 1, raw.decode("utf-8", "ignore")
    # Western text has single accents between plain letters. Runs of them are another script, or broken UTF-8.
    if not rest.isascii() or re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", raw):
        raise InputError(f"line {line} is not UTF-8 text; {ADVICE}")
    word = re.search(r"\w*[^\0-\x7f]\w*", text := raw.decode("cp1252"), re.ASCII)
    note(f"text that is not UTF-8 was read as Windows-1252; if it looks wrong, {ADVICE}", word[0][:30] if word else "")
    return text
