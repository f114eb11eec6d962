"""From a folder of labelled images to training batches."""
