"""Hooks with which MkDocs builds the manual; see mkdocs.yml."""
