"""Many files in, one folder of results out."""
