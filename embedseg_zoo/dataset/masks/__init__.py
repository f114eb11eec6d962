"""Fit a mask to its image, and work out what its values mean and which part it labels."""
