"""The loops that Numba compiles. Importing a module compiles or loads it, so reach them through `library.kernels`."""
