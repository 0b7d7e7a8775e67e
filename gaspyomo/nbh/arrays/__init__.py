"""The problem as arrays, with its supernodes and cycles. The DP, the search, the proofs and the bound work on it."""
