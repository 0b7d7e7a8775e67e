"""The network-based heuristic, on arrays and without Pyomo.

`paper.py` has steps 1–4 as published. `search.py` has them as we run them, with the list of moves. `dp/` is the
subsolver for the pressures, `milp/` proposes modes, and `arrays/` holds the problem and its supernodes.
"""
