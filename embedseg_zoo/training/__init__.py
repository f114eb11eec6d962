"""Train a network. Start reading at `run`, which goes through `prepare`, `loop` and `finish`."""
