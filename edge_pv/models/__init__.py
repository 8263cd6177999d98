"""Numerical methods, one algorithm a file. They know nothing of solar power."""
