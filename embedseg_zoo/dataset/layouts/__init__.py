"""One module for each way in which tools arrange images and masks. `sources.folders` tries them in turn."""
