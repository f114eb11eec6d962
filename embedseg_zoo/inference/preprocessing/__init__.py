"""Decide how a model is shown an image: in which channels, and at which scale."""
