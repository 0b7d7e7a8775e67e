"""Damaged and oversized files end in our own error, and quickly."""

import io
import random
import re
import sys
import zipfile

import pytest

import gaspyomo as gp
from gaspyomo.core import files as limits
from tests.io.samples import CS, MATGAS, NET, SCN, gaslib, random_network, tables

WORDS = [b"", b"0", b"-1", b"1e308", b"1e-320", b"nan", b"inf", b"null", b"[]", b"{}", b'""', b"true", b"9" * 400]
WORDS += [b"\0", b"\xff", b"'", b'"', b"<", b",", b";", b"\n", b"1e29", b"-1e29", b"1e-29", "²".encode()]


def mutated(content, rng):
    tokens = re.findall(rb"[\w.+-]+|[^\w.+-]", content, re.DOTALL)
    numbers = [at for at, token in enumerate(tokens) if token[-1:].isdigit()]
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, end = rng.choice(numbers if numbers and rng.random() < 0.5 else range(len(tokens))), rng.randint(1, 30)
        run = b"".join(tokens[at : at + end])
        tokens[at] = rng.choice([rng.choice(WORDS), rng.choice(WORDS), rng.choice(tokens), run, rng.randbytes(1)])
        if rng.random() < 0.1:
            tokens[at : at + end] = [b""] * len(tokens[at : at + end])
    return b"".join(tokens)


def packed(parts, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(content := io.BytesIO(), "w", method) as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return content.getvalue()


def mutated_inside(content, rng):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist() if "theme" not in name}
    name = rng.choice(list(parts))
    return packed(parts | {name: mutated(parts[name], rng)})


def sample(kind, folder):
    """Return what to read, and its files."""
    if kind == "gaslib":
        path = gaslib(folder, cs=CS)
    elif kind == "zip":
        (path := folder / "a.zip").write_bytes(packed({"a.net": NET, "a.scn": SCN, "a.cs": CS}))
    elif kind == "plain.m":
        (path := folder / kind).write_text(MATGAS)
    elif kind == "pandapipes":
        library = pytest.importorskip("pandapipes")
        library.to_json(gp.to_pandapipes(gp.solve(gp.example("gun-barrel"))), str(path := folder / "net.json"))
    else:
        gp.write(random_network(4), path := folder / kind)
    return path, sorted(file for file in folder.iterdir())


COUNTS = {
    "a.json": 600,
    "a.m": 500,
    "plain.m": 900,
    "": 500,
    "a.xlsx": 150,
    "gaslib": 900,
    "zip": 400,
    "pandapipes": 60,
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", COUNTS)
def test_seeded_mutations_raise_nothing_but_our_error(kind, tmp_path):
    (path, files), refused = sample(kind, tmp_path), 0
    for seed in range(COUNTS[kind]):
        rng = random.Random(seed)
        original = (file := rng.choice(files)).read_bytes()
        file.write_bytes((mutated_inside if kind == "a.xlsx" and seed % 4 else mutated)(original, rng))
        try:
            gp.read(path)
        except gp.InputError as error:
            refused += str(path) in str(error)
        file.write_bytes(original)
    assert COUNTS[kind] / 4 < refused < COUNTS[kind]


def lower(monkeypatch, limit, value):
    """Set a limit in every module that has imported it."""
    for name, module in list(sys.modules.items()):
        if name.startswith("gaspyomo.") and vars(module).get(limit) == getattr(limits, limit) and module is not limits:
            monkeypatch.setattr(module, limit, value)
    monkeypatch.setattr(limits, limit, value)


def test_a_file_above_the_limit_is_not_read(tmp_path):
    with (tmp_path / "huge.json").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(gp.InputError, match="more than 256 MiB"):
        gp.read(tmp_path / "huge.json")


@pytest.mark.parametrize("name", ["bomb.zip", "bomb.xlsx"])
@pytest.mark.parametrize("limit", ["FILE_BYTES", "UNPACKED_BYTES"])
def test_an_archive_is_refused_by_its_unpacked_size_and_leaves_no_file(name, limit, tmp_path, monkeypatch):
    lower(monkeypatch, limit, 2**20)
    (tmp_path / name).write_bytes(packed({"../a.net": NET + " " * 2**20, "a.scn": SCN}))
    with pytest.raises(gp.InputError, match="unpacks to more than 1 MiB"):
        gp.read(tmp_path / name)
    assert [file.name for file in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("kind", ["a.json", "plain.m", "", "a.xlsx", "gaslib"])
def test_too_many_elements_are_refused(kind, tmp_path, monkeypatch):
    path, _ = sample(kind, tmp_path)
    lower(monkeypatch, "ELEMENTS", 4)
    with pytest.raises(gp.InputError, match="which is the limit"):
        gp.read(path)


@pytest.mark.parametrize("depth", [40, 100_000])
def test_deep_nesting_is_refused(depth, tmp_path):
    (tmp_path / "deep.json").write_text("[" * depth + "]" * depth)
    for path in (tmp_path / "deep.json", gaslib(tmp_path, "<a>" * depth + "</a>" * depth)):
        with pytest.raises(gp.InputError, match="nest"):
            gp.read(path)


def test_a_workbook_with_entities_is_refused(tmp_path):
    gp.write(gp.read(tables(tmp_path / "csv")), path := tmp_path / "a.xlsx")
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts["xl/worksheets/sheet1.xml"] = b'<!DOCTYPE x [<!ENTITY e "5">]>' + parts["xl/worksheets/sheet1.xml"]
    path.write_bytes(packed(parts))
    with pytest.raises(gp.InputError, match="entities are not accepted"):
        gp.read(path)
