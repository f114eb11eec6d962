"""What an image's numbers mean: its axes, channels, pixel size and units."""
