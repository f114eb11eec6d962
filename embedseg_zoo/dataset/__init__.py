"""Labelled examples, their checks and their statistics.

`sources` finds the pairs of image and mask, each of which can read itself (`pairs`).
`stats` reads them all, checks them, splits them into training and validation, and yields `Example`s.
"""
