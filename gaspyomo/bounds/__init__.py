"""Proofs that a network has no feasible point, and lower bounds on its cost.

Everything here encloses the model, and nothing is sampled. A limit that is unknown here makes a proof or a bound
weaker, never wrong. Start at `infeasibility.Prover`, `lower_bound.CellBound` and `targets.raise_targets`.
"""
