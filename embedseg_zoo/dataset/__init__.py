"""Labelled examples, their checks and their statistics."""
