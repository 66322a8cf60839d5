"""TOML case files."""
