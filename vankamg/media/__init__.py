"""The back end for media. `plan` chooses the levels; the three folders hold their kernels."""
