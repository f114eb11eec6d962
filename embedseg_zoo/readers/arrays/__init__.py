"""An array in a file, whatever the format: how it is described, and read a region at a time."""
