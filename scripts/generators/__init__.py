"""Seeded generators of labelled training pictures.

A picture is made in four steps, which all kinds share: `shapes` are set down in `layouts`, stained with `textures`,
seen through `optics` and recorded by a `camera`. Lengths are in pixels of x. The ranges that are drawn from stand
where they are used: they are broad by intent, and none is fitted to a data set.
"""
