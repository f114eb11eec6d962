"""From labelled examples to training batches.

`cache` keeps the examples, the pipeline in `transforms` makes a crop from them, and `batches` gathers crops.
"""
