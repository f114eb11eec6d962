"""Bytes on disk: atomic writes, archives, tensors, YAML and versioned records."""
