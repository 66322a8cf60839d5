"""Fluent's case and data files, in HDF5 and in the legacy format."""
