"""The released surface: nothing drops out, and nothing is added unnoticed."""

import pytest

from tests.released.surface import HERE, surface

RELEASED = set((HERE / "surface.txt").read_text(encoding="utf-8").splitlines())


@pytest.fixture(scope="module")
def today():
    return set(surface())


def test_all_that_was_released_is_still_there(today):
    assert sorted(RELEASED - today) == [], "a program written against an earlier release would break"


def test_all_that_is_public_is_recorded(today):
    assert sorted(today - RELEASED) == [], "if these are meant to stay for good, add them to surface.txt"
