"""Making and checking what the project ships."""
