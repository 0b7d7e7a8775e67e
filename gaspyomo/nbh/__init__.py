"""The network-based heuristic, on arrays. `search.py` is the place to start reading."""
