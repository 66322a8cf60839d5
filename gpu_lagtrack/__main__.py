"""``python -m gpu_lagtrack``."""

from .cli import main

main()
