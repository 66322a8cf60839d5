"""Native OpenFOAM cases."""
