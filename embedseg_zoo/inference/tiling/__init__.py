"""Segment a large image tile by tile, and join the objects across the tiles' edges."""
