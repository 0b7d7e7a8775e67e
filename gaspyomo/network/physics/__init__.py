"""Gas, compressors, losses and costs. Each formula stands once, and takes numbers, arrays and Pyomo expressions."""
