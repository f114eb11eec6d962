"""Score a network on the validation images, and show the result in the run's report."""
