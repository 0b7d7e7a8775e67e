"""Compiled code: formulas recorded as tapes, and the loops that Numba compiles to run them. Start at `library.py`."""
