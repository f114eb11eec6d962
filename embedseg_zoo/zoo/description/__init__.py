"""What a package says of itself: its rdf.yaml, README and cover."""
