"""One page of the dock for each step of the work."""
