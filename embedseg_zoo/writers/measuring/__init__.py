"""Measure objects, with the values of scikit-image's `regionprops`, all at once and tile by tile."""
