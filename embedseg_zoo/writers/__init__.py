"""From labels to files: label images, outlines, tables and pictures."""
