"""Lay out a flow that replaces another, by kernels: fast, and without taking device arrays to the host.

The NumPy code in ``tables`` is the reference. What follows from the mesh alone is made on the host, at its first use.
"""
