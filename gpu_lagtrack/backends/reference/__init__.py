"""The method in NumPy, vectorised over particles: the check on the kernels, and the fallback.

Each module has the name and the job of a file in ``kernels/``.
"""
