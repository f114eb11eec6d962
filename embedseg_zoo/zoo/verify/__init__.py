"""Show that a package works: its test image and output, the zoo's test, and each program's rules."""
