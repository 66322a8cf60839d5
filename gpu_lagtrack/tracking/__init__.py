"""One rank's share of a run: its particles, its tallies and the loop that moves them in time."""
