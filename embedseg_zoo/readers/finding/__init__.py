"""Find image and mask files, and group and pair them by their names."""
