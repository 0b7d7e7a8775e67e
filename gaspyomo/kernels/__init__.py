"""Compiled code: formulas recorded as tapes, and the loops that run them. Start at `library.py`."""
