"""The solvers that NBH is compared with, on the same model."""
