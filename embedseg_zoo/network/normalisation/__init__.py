"""Bring intensities to the range that the network knows. Start reading at `normalise`."""
