"""A program that follows the released manual keeps working."""

import re
import shlex
import shutil

import pytest

from gaspyomo.cli import main
from gaspyomo.cli.parser import build_parser
from tests.cases import ROOT, SAVED
from tests.pages import blocks, run_python

TEXT = (ROOT / "tests/released/examples.md").read_text(encoding="utf-8")
PAGES = dict(re.findall(r"^## (\S+)\n(.*?)(?=^## |\Z)", TEXT, re.DOTALL | re.MULTILINE))
COMMANDS = [shlex.split(line, comments=True)[1:] for block in blocks(TEXT, "sh") for line in block.splitlines()]
BUNDLED = [command for command in COMMANDS if command[1] in ("A", "C", "valley.xlsx") and "today.csv" not in command]


@pytest.fixture(autouse=True)
def in_a_folder_with_the_workbook(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(SAVED / "valley.xlsx", tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if blocks(text, "python")])
def test_the_python_examples_of_a_page_find_points(page):
    assert run_python(PAGES[page]) in ({"feasible"}, {"optimal"})


@pytest.mark.parametrize("command", COMMANDS, ids=" ".join)
def test_a_command_is_understood(command):
    assert build_parser().parse_args(command).command == command[0]


@pytest.mark.slow
def test_the_commands_on_bundled_networks_succeed():
    """Some of the outages leave no operating point, which is the exit status 1."""
    for command in BUNDLED:
        assert main(command) == (1 if "--outages" in command else 0), command
