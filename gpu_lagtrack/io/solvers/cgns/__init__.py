"""CGNS, by its Standard Interface Data Structures."""
