"""EmbedSeg's loss. Start reading at `terms`."""
