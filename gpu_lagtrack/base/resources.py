"""Find the kernels and the example: in the checkout, or inside the installed package."""

from pathlib import Path


def bundled(name: str) -> Path:
    package = Path(__file__).parents[1]
    installed = package / "bundled" / name
    return installed if installed.exists() else package.parent / name


def example_path() -> Path:
    """The folder of the shipped example, with its `case.toml` and its OpenFOAM result `flow`."""
    return bundled("examples") / "stack"
