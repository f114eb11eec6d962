"""Keep decoded arrays in a temporary file, so that neither time nor memory is wasted."""
