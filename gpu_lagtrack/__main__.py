"""``python -m gpu_lagtrack``."""

from .cli.commands import main

main()
