"""Read and run the examples of a page of Markdown."""

import re

import gaspyomo as gp


def blocks(text, language):
    return re.findall(f"```{language}\n(.*?)```", text, re.DOTALL)


def run_python(text):
    """Run a page's Python blocks in order, and return the statuses of the results that they leave."""
    names = {}
    for code in blocks(text, "python"):
        exec(code, names)
    return {value.status for value in names.values() if isinstance(value, gp.Result)}
