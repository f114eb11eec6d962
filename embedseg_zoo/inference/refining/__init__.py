"""Change the objects once they are found: drop some, grow them, or give nuclei to their cells."""
