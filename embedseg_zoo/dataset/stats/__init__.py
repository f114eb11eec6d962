"""Read a data set once: its statistics, its faults, and pictures of it."""
