"""The network-based heuristic, on arrays and without Pyomo.

`paper.py` has steps 1–4 as published. `search.py` has them as we run them, with the moves of `moves.py`. `dp/` is the
subsolver for the pressures, `milp/` proposes modes, and `arrays/` holds the problem and its supernodes.

The names in `__init__.pyi` are public: users' own moves and subsolvers work with them.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
