"""The network, and its outputs as fields."""
