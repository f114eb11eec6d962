"""Build up a data folder, pair by pair."""
