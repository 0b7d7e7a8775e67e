"""Rows as a Markdown table."""

from collections.abc import Iterable, Sequence


def markdown(headings: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int) -> str:
    """Return the table; columns after the first `text_columns` hold numbers, and are set to the right."""
    rule = ["---" if column < text_columns else "---:" for column in range(len(headings))]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (headings, rule, *rows))
