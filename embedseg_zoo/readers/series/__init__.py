"""From arrays in files to separate images: several from one file, or one from several files."""
