"""The package's warnings as a command's notes."""

import logging
import sys


class Notes(logging.Handler):
    """Prints each warning at once, but gathers those with a topic: what was assumed, and what was left out."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._topics: dict[str, dict[str, None]] = {}

    def emit(self, record: logging.LogRecord) -> None:
        if topic := getattr(record, "topic", None):
            self._topics.setdefault(topic, {})[record.getMessage()] = None
        else:
            _print(record.getMessage())

    def print_topics(self) -> None:
        """Print one note for each."""
        for texts in self._topics.values():
            _print("; ".join(texts))


def _print(text: str) -> None:
    print(f"gaspyomo: note: {text}", file=sys.stderr)
