"""Labelled examples, their checks and their statistics.

`folders` and `arrays` find the pairs of image and mask, each of which can read itself (`pairs`).
`survey` reads them all, checks them, splits them into training and validation, and yields `Example`s.
"""
