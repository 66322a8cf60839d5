"""That description as the flat arrays that the kernels read."""
