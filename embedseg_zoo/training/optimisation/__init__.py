"""Take training steps, and as many as the budget allows."""
