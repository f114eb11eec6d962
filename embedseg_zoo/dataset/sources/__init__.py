"""Where pairs of image and mask come from: folders, arrays, downloads, or a generator."""
