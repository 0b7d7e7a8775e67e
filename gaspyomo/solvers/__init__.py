"""The solvers as users call them: they read the model, run, verify, and write the point back."""
