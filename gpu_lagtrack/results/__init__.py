"""What a run found, and pictures of it."""
