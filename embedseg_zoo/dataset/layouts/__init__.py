"""One module for each way in which tools arrange images and masks. `dataset.folders` tries them in turn."""
