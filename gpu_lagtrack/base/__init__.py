"""Helpers that know nothing of meshes or particles, and the layout that Python shares with the kernels."""
