"""Network data, its validation, and the physics of gas and compressors. No Pyomo."""
