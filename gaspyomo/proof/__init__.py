"""Proofs that a network has no feasible point. Everything here encloses the model; nothing is sampled."""
