"""A run with files: its case file, its output and its checkpoints."""
