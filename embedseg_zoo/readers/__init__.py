"""From files to images and masks with named axes."""
