"""From labelled examples to training batches."""
