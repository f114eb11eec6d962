"""The weights from which a run starts: new ones, another model's, or a checkpoint's."""
