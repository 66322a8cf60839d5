"""The method in NumPy, vectorised over particles: the check on the kernels, and the fallback.

Each module does the job of one or two files in ``kernels/``.
"""
