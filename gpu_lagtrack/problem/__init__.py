"""What the user describes: the flow, the models, the sources and what to tally."""
