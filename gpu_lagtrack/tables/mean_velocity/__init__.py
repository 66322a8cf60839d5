"""The mean velocity inside each cell: a first gradient, the flow through each face, and a fit to that flow."""
