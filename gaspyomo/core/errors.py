"""The one error type for faults in what the user gave us, and helpers to word it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches

MAX_LISTED = 20


class InputError(ValueError):
    """A file, network, model or option cannot be used. The message says where and why."""


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put `place` (a file or an element) in front of any InputError raised in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: the nearest choice, or a list of them."""
    known = {choice.lower(): choice for choice in choices}
    if near := get_close_matches(word.lower(), known, n=1):
        return f"did you mean {known[near[0]]!r}?"
    return f"expected one of {abridged(list(known.values()))}" if known else "there are none"


def abridged(names: Sequence[str], limit: int = MAX_LISTED) -> str:
    """Return the first names, and how many more there are."""
    return ", ".join(names[:limit]) + (f" and {len(names) - limit:,} more" if len(names) > limit else "")


def require_ordered(element: object, low: str, high: str) -> None:
    """Refuse an element whose attribute `low` exceeds its attribute `high`."""
    lower, upper = getattr(element, low), getattr(element, high)
    if lower is not None and upper is not None and lower > upper:
        raise InputError(f"{low} {lower:.10g} is above {high} {upper:.10g}")


def brief(value: object) -> str:
    """Quote a value in a message, cut short if it is long."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
