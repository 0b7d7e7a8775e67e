"""The assignments in a `.m` file. Nothing is run, and values stay text."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate

from gaspyomo.base import limits
from gaspyomo.base.errors import InputError, within
from gaspyomo.base.fields import brief

TOKEN = re.compile(r"""'(?:[^']|'')*+'|"[^"]*+"|%.*|[\[\]{};=,]|[^\s\[\]{};=,%'"]+|\S""")
ELEMENTS = re.compile(
    r"mgc\.(?:junction|(?:short_)?pipe|compressor|(?:loss_)?resistor|regulator|valve)\s*=\s*\[([^\]]*)"
)
ROW = re.compile(r"[\n;][ \t]*+\d")
OPENING, CLOSING = ("[", "{"), ("]", "}")
NAMES = "%column_names%"


@dataclass
class Matrix:
    """`names` are the words of a `%column_names%` line before it, and `comment` those of the last plain comment."""

    line: int
    names: list[str]
    comment: list[str]
    rows: list[tuple[int, list[str]]] = field(default_factory=list)  # with their line


@dataclass
class Script:
    """By the name that is assigned to, such as `mgc.pipe`."""

    function: str = ""
    scalars: dict[str, str] = field(default_factory=dict)
    matrices: dict[str, Matrix] = field(default_factory=dict)


def parse_script(text: str) -> Script:
    """Return the assignments of a file."""
    limits.require_at_most(text.count("\n"), 4 * limits.ELEMENTS, "lines")
    tables = (found[1] for found in ELEMENTS.finditer(text))
    limits.require_at_most(sum(len(ROW.findall(rows)) for rows in tables), limits.ELEMENTS, "elements")
    for count in accumulate(len(line.partition("%")[0].split(None, limits.VALUES)) for line in text.split("\n")):
        limits.require_at_most(count, limits.VALUES, "values")
    script, lines, names, comment = Script(), _lines(text), list[str](), list[str]()
    for number, tokens, remark in lines:
        if remark.replace(" ", "").lower().startswith(NAMES):
            names = _words(remark.partition("%")[2].partition("%")[2])
        elif remark and not tokens:
            comment = _words(remark)
        while tokens:
            with within(f"line {number}"):
                target, tokens = _statement(script, tokens)
            if target:
                script.matrices[target] = matrix = Matrix(number, names, comment)
                with within(target):
                    number, tokens = _fill(matrix, tokens, lines)
                names, comment = [], []
    return script


def _lines(text: str) -> Iterator[tuple[int, list[str], str]]:
    """Yield each line's number, tokens and comment, with continued lines joined and block comments dropped."""
    count, held, in_comment = 0, list[str](), False
    for number, line in enumerate(text.split("\n"), start=1):
        if line.strip() in ("%{", "%}") or in_comment:
            in_comment = line.strip() != "%}"
            continue
        limits.require_at_most(len(line), 2**22, f"characters in line {number}")
        tokens = TOKEN.findall(line)
        limits.require_at_most(count := count + len(tokens), limits.VALUES, "values")
        remark = tokens.pop() if tokens and tokens[-1].startswith("%") else ""
        if "," in tokens and _has_decimal_comma(line[: len(line) - len(remark)]):
            raise InputError(f"line {number}: a comma separates values here; write decimals with a point")
        held += tokens
        if held[-1:] == ["..."]:
            held.pop()
        else:
            yield number, held, remark
            held = []


def _has_decimal_comma(code: str) -> bool:
    """Say if a comma stands between digits where other values are set apart by spaces."""
    code = re.sub(r"'[^']*+'", "'", code)
    return bool(re.search(r"\d,\d", code) and re.search(r"[\d'][ \t]+[-\d']|=\s*-?\d", code))


def _statement(script: Script, tokens: list[str]) -> tuple[str | None, list[str]]:
    """Take one statement. Returns the name of a matrix that it opens, and the tokens that are left."""
    first = tokens[0].lower()
    if first == "function":
        script.function = " ".join(tokens[tokens.index("=") + 1 :] if "=" in tokens else tokens[1:]).strip(" ;()")
        return None, []
    if first in (";", ",", "end", "return", "endfunction"):
        return None, tokens[1:]
    if len(tokens) < 3 or tokens[1] != "=" or not re.fullmatch(r"[\w.]+", first):
        raise InputError(f"expected an assignment such as mgc.units = 'si', found {brief(' '.join(tokens[:9]))}")
    if first in script.scalars or first in script.matrices:
        raise InputError(f"{tokens[0]} is given twice")
    if tokens[2] in OPENING:
        return first, tokens[3:]
    if tokens[3:4] not in ([], [";"], [","]):
        raise InputError(f"{tokens[0]} should be one number or one text in quotes")
    script.scalars[first] = _unquoted(tokens[2])
    return None, tokens[3:]


def _fill(matrix: Matrix, tokens: list[str], lines: Iterator[tuple[int, list[str], str]]) -> tuple[int, list[str]]:
    """Read rows up to the closing bracket. Returns its line, and the tokens after it."""
    number = matrix.line
    while True:
        row: list[str] = []
        for position, token in enumerate([*tokens, ";"]):
            if token in ("=", "'", '"', *OPENING):
                cause = "a quote is not closed" if token in "'\"" else "the closing ] is missing before it"
                raise InputError(f"line {number}: {cause}")
            if token not in (";", ",", *CLOSING):
                row.append(_unquoted(token))
            elif token != "," and row:
                matrix.rows.append((number, row))
                row = []
            if token in CLOSING:
                return number, tokens[position + 1 :]
        if (following := next(lines, None)) is None:
            raise InputError(f"the [ in line {matrix.line} is never closed")
        number, tokens, _ = following


def _unquoted(token: str) -> str:
    return token[1:-1].replace("''", "'") if len(token) > 1 and token[0] in "'\"" else token


def _words(comment: str) -> list[str]:
    return re.findall(r"\w+", comment.lower())
