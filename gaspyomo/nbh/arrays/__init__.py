"""The problem as arrays, with its supernodes, cycles and linear models. The search and the bounds work on these."""
