"""A network's elements, their validation, and ways to build and vary it. No Pyomo."""
