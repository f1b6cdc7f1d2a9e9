"""A separable problem as one level, solved by transforms and tridiagonals."""
