"""A lower bound on the cost, by dynamic programming on cells; start at `search.py`."""
