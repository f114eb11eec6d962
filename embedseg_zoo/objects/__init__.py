"""Objects as layers of labels, and how well two sets of them match."""
